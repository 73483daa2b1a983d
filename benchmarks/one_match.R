# MatchIt on one table, timed as one_match.py times the others: one_match.R VARIANT TABLE.csv WEIGHTS.csv [ESTIMAND]
# VARIANT is a distance, with replacement; or "cohort", the propensity score without.
arguments <- c(commandArgs(trailingOnly = TRUE), "att")
table <- read.csv(arguments[2], stringsAsFactors = TRUE)
table$y <- NULL
cohort <- arguments[1] == "cohort"
run <- function(rows) {
  if (arguments[4] == "ate") return(MatchIt::matchit(t ~ ., rows, method = "subclass", subclass = 20, estimand = "ATE"))
  MatchIt::matchit(t ~ ., rows, distance = if (cohort) "glm" else arguments[1], replace = !cohort, estimand = toupper(arguments[4]))
}
invisible(run(table[seq(1, nrow(table), length.out = 2000), ]))
seconds <- system.time(matched <- run(table))[["elapsed"]]
write.csv(data.frame(weight = matched$weights), arguments[3], row.names = FALSE)
cat(sprintf('\n{"seconds": %f, "version": "%s"}\n', seconds, packageVersion("MatchIt")))

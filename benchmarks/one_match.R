# Time MatchIt on one table, as one_match.py times the other tools, and print the seconds as JSON.
#
# Usage: Rscript benchmarks/one_match.R VARIANT TABLE.csv WEIGHTS.csv [ESTIMAND]
#
# VARIANT is one of:
#   glm, mahalanobis   nearest neighbours by that distance, with replacement
#   1:1                nearest neighbours on the propensity score, without replacement
#   1:1 caliper        the same on its logit, within a caliper of 0.2 SD
# For the ATE, which nearest neighbours cannot estimate, it uses subclasses of the propensity score.

WARM_UP_ROWS <- 2000
SUBCLASSES <- 20
MOST_CALLS <- 5
ENOUGH_SECONDS <- 5

arguments <- commandArgs(trailingOnly = TRUE)
variant <- arguments[1]
table_file <- arguments[2]
weights_file <- arguments[3]
estimand <- if (length(arguments) >= 4) toupper(arguments[4]) else "ATT"

match_rows <- function(rows) {
  if (estimand == "ATE") {
    MatchIt::matchit(t ~ ., rows, method = "subclass", subclass = SUBCLASSES, estimand = estimand)
  } else if (variant == "1:1") {
    MatchIt::matchit(t ~ ., rows, estimand = estimand)
  } else if (variant == "1:1 caliper") {
    MatchIt::matchit(t ~ ., rows, link = "linear.logit", caliper = 0.2, estimand = estimand)
  } else {
    MatchIt::matchit(t ~ ., rows, distance = variant, replace = TRUE, estimand = estimand)
  }
}

table <- read.csv(table_file, stringsAsFactors = TRUE)
table$y <- NULL
invisible(match_rows(table[seq(1, nrow(table), length.out = WARM_UP_ROWS), ]))

seconds <- c()
while (length(seconds) < MOST_CALLS && sum(seconds) < ENOUGH_SECONDS) {
  matched <- NULL  # This frees the last result, so that it does not count towards the peak memory.
  seconds <- c(seconds, system.time(matched <- match_rows(table))[["elapsed"]])
}

write.csv(data.frame(weight = matched$weights), weights_file, row.names = FALSE)
cat(sprintf('\n{"seconds": %f, "version": "%s"}\n', median(seconds), packageVersion("MatchIt")))

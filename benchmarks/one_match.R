# MatchIt on one table, timed as one_match.py times the others: one_match.R DISTANCE TABLE.csv WEIGHTS.csv
arguments <- commandArgs(trailingOnly = TRUE)
table <- read.csv(arguments[2], stringsAsFactors = TRUE)
table$y <- NULL
run <- function(rows) MatchIt::matchit(t ~ ., rows, distance = arguments[1], replace = TRUE)
invisible(run(table[seq(1, nrow(table), length.out = 2000), ]))
seconds <- system.time(matched <- run(table))[["elapsed"]]
write.csv(data.frame(weight = matched$weights), arguments[3], row.names = FALSE)
cat(sprintf('\n{"seconds": %f, "version": "%s"}\n', seconds, packageVersion("MatchIt")))

# Time spatialreg's lagsarlm. Arguments: a folder with nodes.csv and edges.csv (nodes numbered
# from 1), the formula without its lag, and the method. Prints the seconds, rho and its standard
# error. The seconds are the median of three fits, unless the first takes over twenty. Reading the
# files and building the weights are not timed.
suppressMessages({
  library(spdep)
  library(spatialreg)
})
args <- commandArgs(trailingOnly = TRUE)
nodes <- read.csv(file.path(args[1], "nodes.csv"))
edges <- read.csv(file.path(args[1], "edges.csv"))
n <- nrow(nodes)
followed <- split(edges$target, factor(edges$source, levels = seq_len(n)))
followed <- lapply(unname(followed), function(ids) if (length(ids)) sort(ids) else 0L)
neighbours <- structure(followed, class = "nb", region.id = as.character(seq_len(n)))
weights <- nb2listw(neighbours, style = "W", zero.policy = TRUE)
set.seed(1)
seconds <- NULL
while (length(seconds) < 3 && !isTRUE(seconds[1] > 20)) {
  seconds <- c(seconds, system.time(
    fit <- lagsarlm(as.formula(args[2]), nodes, weights, method = args[3], zero.policy = TRUE)
  )[["elapsed"]])
}
cat(median(seconds), fit$rho, fit$rho.se, "\n")

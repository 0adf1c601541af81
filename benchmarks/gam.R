# mgcv's gam on a ready-made design and penalty. Prints the seconds, the deviance and the edf.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
read <- function(name) readBin(file.path(arguments[1], name), "double", 1e8)
y <- read("y")
X <- matrix(read("X"), length(y), byrow = TRUE)
S <- matrix(read("S"), ncol(X))
penalty <- list(X = list(S, sp = as.numeric(arguments[2])))
seconds <- system.time(fit <- gam(y ~ X - 1, family = poisson, paraPen = penalty))[["elapsed"]]
cat(seconds, format(c(deviance(fit), sum(fit$edf)), digits = 10), "\n")

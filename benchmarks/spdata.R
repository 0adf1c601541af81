# Write spData's house or elect80 as nodes.csv and edges.csv, with a model of the prices or of
# the turnout. Arguments: the name, and a folder.
suppressMessages({
  library(sp)
  library(spData)
})
args <- commandArgs(trailingOnly = TRUE)
if (args[1] == "house") {
  data(house)
  table <- as.data.frame(house)
  neighbours <- LO_nb
  model <- log(price) ~ age + I(age^2) + I(age^3) + log(lotsize) + rooms + log(TLA) + beds + syear
} else {
  data(elect80)
  table <- as.data.frame(elect80)
  neighbours <- e80_queen
  model <- log(pc_turnout) ~ log(pc_college) + log(pc_homeownership) + log(pc_income)
}
x <- model.matrix(model, table)[, -1]
colnames(x) <- paste0("x", seq_len(ncol(x)))
nodes <- data.frame(y = model.response(model.frame(model, table)), x)
edges <- data.frame(
  source = rep(seq_along(neighbours), lengths(neighbours)), target = unlist(neighbours)
)
write.csv(nodes, file.path(args[2], "nodes.csv"), row.names = FALSE)
write.csv(edges[edges$target > 0, ], file.path(args[2], "edges.csv"), row.names = FALSE)

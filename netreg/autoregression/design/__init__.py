"""From a formula, a node table and networks to the arrays of an autoregression."""

"""The graph GLM: a regression for the ties themselves."""

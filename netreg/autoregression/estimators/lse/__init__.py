"""Least squares on each node's conditional mean: any responses, networks, covariates and sample."""

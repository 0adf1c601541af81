"""Sampling from a node GLM's posterior."""

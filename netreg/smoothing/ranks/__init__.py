"""Choosing each varying term's rank, and the smoothing."""

"""The span of the dummies of some factors, projected out without forming a dummy."""

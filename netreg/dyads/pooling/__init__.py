"""Sums over all pairs of nodes: by classes, by quadrature or by traversal."""

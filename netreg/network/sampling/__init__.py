"""Crawling: a sample of nodes, and as much of the network around it as a fit needs."""

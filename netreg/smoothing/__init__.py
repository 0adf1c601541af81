"""The node GLM: coefficients that vary smoothly over the graph, and hot zones."""

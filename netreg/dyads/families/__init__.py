"""The families of a graph GLM, with the derivatives that a fit needs."""

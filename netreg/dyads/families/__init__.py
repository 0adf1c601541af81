"""The laws of a response, with the derivatives that a fit needs."""

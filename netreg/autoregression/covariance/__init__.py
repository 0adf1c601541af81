"""The estimators' scores, and the covariance types that are computed from them."""

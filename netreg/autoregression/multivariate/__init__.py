"""The multivariate SAR model: several responses, each of which may follow the others' lags."""

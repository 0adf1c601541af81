"""The estimators straight from their equations, with n x n arrays and without netreg."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.optimize import least_squares, minimize


def assert_same_covariance(fit, expected, tolerance):
    scales = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert_allclose(fit.cov_params() / scales, expected / scales, atol=tolerance)


def normalised(adjacency, how="row"):
    if how == "spectral":
        return adjacency / np.abs(np.linalg.eigvals(adjacency)).max()
    sums = adjacency.sum(axis=1, keepdims=True)
    return adjacency if how == "none" else adjacency / np.where(sums > 0, sums, 1)


def filter_matrix(ws, rho):
    return np.eye(len(ws[0])) - sum(r * w for r, w in zip(rho, ws, strict=True))


def log_likelihood(theta, y, x, ws):
    """theta is (beta, rho, variance)."""
    s = filter_matrix(ws, theta[x.shape[1] : -1])
    e, variance = s @ y - x @ theta[: x.shape[1]], theta[-1]
    return (
        np.linalg.slogdet(s)[1] - len(y) / 2 * np.log(2 * np.pi * variance) - e @ e / 2 / variance
    )


def qmle(y, x, ws):
    def complete(rho):
        filtered = filter_matrix(ws, rho) @ y
        beta = np.linalg.lstsq(x, filtered)[0]
        return np.r_[beta, rho, np.mean((filtered - x @ beta) ** 2)]

    options = {"xatol": 1e-10, "fatol": 1e-12}
    found = minimize(
        lambda rho: -log_likelihood(complete(rho), y, x, ws),
        np.full(len(ws), 0.01),
        method="Nelder-Mead",
        options=options,
    )
    return complete(found.x), -found.fun


def score_covariance(quadratic, linear, s2, m3, m4):
    """Of the scores e'M e + v'e."""
    scores = list(zip(quadratic, linear, map(np.diag, quadratic), strict=True))
    return np.array(
        [
            [
                s2**2 * (np.sum(a * b) + np.sum(a * b.T))
                + s2 * v @ u
                + (m4 - 3 * s2**2) * d @ c
                + m3 * (d @ u + c @ v)
                for b, u, c in scores
            ]
            for a, v, d in scores
        ]
    )


def qmle_covariances(theta, y, x, ws):
    n, k = x.shape
    s, mean, s2 = filter_matrix(ws, theta[k:-1]), x @ theta[:k], theta[-1]
    gs = [w @ np.linalg.inv(s) for w in ws]
    quadratic = [np.zeros((n, n))] * k + [g / s2 for g in gs] + [np.eye(n) / 2 / s2**2]
    linear = [*(x.T / s2), *(g @ mean / s2 for g in gs), np.zeros(n)]
    e = s @ y - mean
    bread = np.linalg.inv(score_covariance(quadratic, linear, s2, 0, 3 * s2**2))
    meat = score_covariance(quadratic, linear, s2, np.mean(e**3), np.mean(e**4))
    hessian = jacobian(lambda t: jacobian(lambda u: log_likelihood(u, y, x, ws), t), theta)
    every = {"nonrobust": bread, "qmle": bread @ meat @ bread, "observed": np.linalg.inv(-hessian)}
    return {name: matrix[:-1, :-1] for name, matrix in every.items()}


def jacobian(function, at, step=1e-4):
    steps = step * np.eye(len(at))
    return np.stack([(function(at + h) - function(at - h)) / (2 * step) for h in steps], axis=-1)


def nlse(y, x, ws):
    z = np.column_stack([x, *(w @ y for w in ws)])
    theta, bread = np.linalg.lstsq(z, y)[0], np.linalg.inv(z.T @ z)
    s2 = np.mean((y - z @ theta) ** 2)
    meat = s2 * z.T @ z
    meat[x.shape[1] :, x.shape[1] :] += s2**2 * np.array(
        [[np.trace(a @ b) for b in ws] for a in ws]
    )
    return theta, bread @ meat @ bread


def prediction_errors(theta, y, x, ws):
    """y_i - E[y_i | the others] under the normal law, from the precision matrix."""
    s = filter_matrix(ws, theta[x.shape[1] :])
    precision = s.T @ s
    return precision @ (y - np.linalg.solve(s, x @ theta[: x.shape[1]])) / np.diag(precision)


def lse(y, x, ws):
    start = np.zeros(x.shape[1] + len(ws))
    tight = {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}
    return least_squares(prediction_errors, start, "3-point", args=(y, x, ws), **tight).x


def lse_covariance(theta, y, x, ws, expected=False):
    """The sandwich from the observed slopes, or from their expectations (Huang's Theorem 4)."""
    n, k = x.shape
    s, mean = filter_matrix(ws, theta[k:]), x @ theta[:k]
    s2, inverse = np.mean((s @ y - mean) ** 2), np.linalg.inv(s)

    def slopes(response):
        return jacobian(lambda t: prediction_errors(t, response, x, ws), theta, 1e-6)

    def scaled_precision(rho):
        precision = filter_matrix(ws, rho).T @ filter_matrix(ws, rho)
        return precision / np.diag(precision)[:, None]

    # F = first @ e, and dF/dtheta_j = constant_j + second_j @ e
    first = scaled_precision(theta[k:]) @ inverse
    derivatives = np.moveaxis(jacobian(scaled_precision, theta[k:], 1e-6), -1, 0)
    second = [np.zeros((n, n))] * k + [d @ inverse for d in derivatives]
    quadratic = [first.T @ m for m in second]
    if expected:
        constant = slopes(inverse @ mean)
        hessian = constant.T @ constant + s2 * np.array(
            [[np.sum(a * b) for b in second] for a in second]
        )
        meat = score_covariance(quadratic, constant.T @ first, s2, 0, 3 * s2**2)
    else:
        observed = slopes(y)
        hessian, spread = observed.T @ observed, first.T @ observed
        traces = np.array([[np.trace(a @ b) for b in quadratic] for a in quadratic])
        meat = s2 * spread.T @ spread + s2**2 * traces
    return np.linalg.inv(hessian) @ meat @ np.linalg.inv(hessian)

"""The multivariate estimators from their equations, with dense matrices and without netreg.

theta lists each equation's covariates, and then its lags: network by network, response by response.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import least_squares, minimize

from tests.dense import jacobian, normalised

FORMULA = "cbind(y1, y2) ~ W(y1) + W(y2) + x"
ALPHA = np.array([[0.3, 0.2], [-0.3, 0.4]])


def draw(adjacencies, alphas, seed, normalize="row", skewed=False, slope=1.0):
    """Draw responses y1, y2, ... with an intercept, a covariate x and correlated errors."""
    rng, n, p = np.random.default_rng([seed, 98]), len(adjacencies[0]), len(alphas[0])
    x = rng.normal(size=n)
    noise = rng.exponential(size=(n, p)) - 1 if skewed else rng.normal(size=(n, p))
    errors = noise @ np.linalg.cholesky((np.eye(p) + 1) / 2).T * np.linspace(1, 1.4, p)
    right = 1 + slope * np.outer(x, np.linspace(1, -0.5, p)) + errors
    s = filter_matrix([normalised(a, normalize) for a in adjacencies], alphas)
    y = np.linalg.solve(s, right.T.ravel()).reshape(p, n)
    return pd.DataFrame({f"y{j + 1}": column for j, column in enumerate(y)}).assign(x=x)


def filter_matrix(ws, alphas):
    lags = sum(np.kron(np.transpose(alpha), w) for alpha, w in zip(alphas, ws, strict=True))
    return np.eye(len(lags)) - lags


@dataclass
class Dense:
    y: np.ndarray  # (n, p)
    x: np.ndarray
    ws: list
    lagged: list  # the responses that are lagged
    sampled: np.ndarray

    @property
    def size(self):
        return self.y.shape[1] * (self.x.shape[1] + len(self.ws) * len(self.lagged))

    def parts(self, theta):
        """S, and the stacked X beta."""
        p, k = self.y.shape[1], self.x.shape[1]
        table = theta.reshape(p, -1).T
        alphas = np.zeros((len(self.ws), p, p))
        alphas[:, self.lagged] = table[k:].reshape(len(self.ws), -1, p)
        return filter_matrix(self.ws, alphas), (self.x @ table[:k]).T.ravel()

    def errors(self, theta):
        s, mean = self.parts(theta)
        return (s @ self.y.T.ravel() - mean).reshape(self.y.T.shape).T

    def variance(self, theta):
        errors = self.errors(theta)[self.sampled]
        return errors.T @ errors / len(errors)

    def spread(self, matrix):
        return np.kron(matrix, np.eye(len(self.y)))

    def regression_on_others(self, theta, variance):
        """G m Q: the sampled rows of the responses' precision, over its diagonal."""
        s, _ = self.parts(theta)
        precision = s.T @ self.spread(np.linalg.inv(variance)) @ s
        return (precision / np.diag(precision)[:, None])[self.rows]

    @property
    def rows(self):
        return (self.sampled + len(self.y) * np.arange(self.y.shape[1])[:, None]).ravel()

    def prediction_errors(self, theta, variance):
        """Each sampled response less its mean given all the others, under the normal law."""
        centred = self.y.T.ravel() - np.linalg.solve(*self.parts(theta))
        return self.regression_on_others(theta, variance) @ centred

    def lse(self, start):
        theta, tight = start, {"xtol": 1e-14, "ftol": 1e-14, "gtol": 1e-14}
        for _ in range(100):
            last, variance = theta, self.variance(theta)
            theta = least_squares(
                self.prediction_errors, theta, "3-point", args=(variance,), **tight
            ).x
            if np.abs(theta - last).max() < 1e-8:
                return theta
        raise AssertionError("the dense estimate did not converge")

    def lse_covariance(self, theta):
        """The sandwich of the scores F_k'F stacked on the equations of Sigma."""
        variance, upper = self.variance(theta), np.triu_indices(self.y.shape[1])
        (s, _), n, k = self.parts(theta), len(self.sampled), len(theta)

        def split(both):
            half = np.zeros_like(variance)
            half[upper] = both[k:]
            return both[:k], half + np.triu(half, 1).T

        both = np.r_[theta, variance[upper]]
        slopes = jacobian(lambda b: self.prediction_errors(*split(b)), both, 1e-6)
        own = jacobian(lambda b: (self.variance(b[:k]) - split(b)[1])[upper], both, 1e-6)
        bread = np.linalg.inv(np.vstack([slopes[:, :k].T @ slopes, own]))

        # F = first @ e, and F_k = constant + second_k @ e
        inverse, sigma = np.linalg.inv(s), self.spread(variance)
        first = self.regression_on_others(theta, variance) @ inverse
        changes = jacobian(lambda t: self.regression_on_others(t, variance), theta, 1e-6)
        forms = [first.T @ second @ inverse @ sigma for second in np.moveaxis(changes, -1, 0)]
        linear = first.T @ slopes[:, :k]
        meat = linear.T @ sigma @ linear + [[np.sum(a * b.T) for b in forms] for a in forms]
        errors = np.zeros_like(self.y)
        errors[self.sampled] = self.errors(theta)[self.sampled]
        unit = np.eye(len(variance))
        pulls = [
            (np.outer(unit[j], errors[:, r]) + np.outer(unit[r], errors[:, j])).ravel() / n
            for j, r in zip(*upper, strict=True)
        ]
        shared = pulls @ sigma @ linear
        products = (errors[:, upper[0]] * errors[:, upper[1]])[self.sampled]
        of_sigma = np.atleast_2d(np.cov(products.T, bias=True)) / n
        return (bread @ np.block([[meat, shared.T], [shared, of_sigma]]) @ bread.T)[:k, :k]

    def log_likelihood(self, theta):
        """With Sigma concentrated out."""
        n, p = self.y.shape
        spread = np.linalg.slogdet(2 * np.pi * self.variance(theta))[1]
        return np.linalg.slogdet(self.parts(theta)[0])[1] - n / 2 * (spread + p)

    def qmle(self, start):
        found = minimize(lambda t: -self.log_likelihood(t), start, jac="3-point", tol=1e-8)
        return found.x, -found.fun

    def qmle_covariances(self, theta):
        """From the scores e'M e + v'e, with the moments of each node's errors taken together."""
        (n, p), k = self.y.shape, len(theta)
        (s, mean), variance = self.parts(theta), self.variance(theta)
        omega, inverse = self.spread(np.linalg.inv(variance)), np.linalg.inv(s)
        forms, linear = [], []
        for step in np.eye(k):
            moved, shifted = self.parts(theta + step)
            forms.append(omega @ (s - moved) @ inverse)
            linear.append(forms[-1] @ mean + omega @ (shifted - mean))
        for j, r in zip(*np.triu_indices(p), strict=True):
            forms.append(self.spread(np.outer(np.eye(p)[j], np.eye(p)[r])))
            linear.append(np.zeros(n * p))
        sigma, linear = self.spread(variance), np.array(linear)
        scaled = [(a + a.T) @ sigma for a in forms]
        information = linear @ sigma @ linear.T
        information += [[np.sum(a * b.T) / 2 for b in scaled] for a in scaled]

        errors = self.errors(theta) - self.errors(theta).mean(axis=0)
        blocks = np.array([np.einsum("risi->irs", a.reshape(p, n, p, n)) for a in forms])
        own = np.einsum("kirs,mr,ms->kim", blocks, errors, errors)  # node i, with node m's errors
        own -= own.mean(axis=2, keepdims=True)
        along = np.einsum("kri,mr->kim", linear.reshape(-1, p, n), errors)
        skew = np.einsum("kim,lim->kl", own, along) / n
        normal = (blocks + blocks.swapaxes(2, 3)) @ np.cov(errors.T, bias=True)
        tails = (
            np.einsum("kim,lim->kl", own, own) / n - np.einsum("kirs,lisr->kl", normal, normal) / 2
        )
        bread = np.linalg.inv(information)
        hessian = jacobian(lambda t: jacobian(self.log_likelihood, t), theta)
        return {
            "nonrobust": bread[:k, :k],
            "qmle": (bread @ (information + skew + skew.T + tails) @ bread)[:k, :k],
            "observed": np.linalg.inv(-hessian),
        }

"""Zou et al.'s equations as they are printed, with n x n arrays and without netreg."""

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special

from tests.dense import jacobian, normalised

LINKS = {
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda eta: 1 - np.exp(-np.exp(eta)),
    "exp": np.exp,
}
LINKS |= {f"signed {k}": lambda eta, f=f: 2 * f(eta) - 1 for k, f in LINKS.items() if k != "exp"}


def formula(link, terms="a + b"):
    return f'lambda ~ {terms} | link="{link.split()[-1]}", signed={"signed" in link}'


def draw(adjacency, link, beta, seed, normalize="row"):
    """Draw y = W Lambda y + 2 + x + e, with skewed errors and normal attributes a and b."""
    rng, n = np.random.default_rng([seed, 7]), len(adjacency)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "a", "b"])
    s = np.eye(n) - normalised(adjacency, normalize) * LINKS[link](design(data)[1] @ beta)
    return data.assign(y=np.linalg.solve(s, 2 + data.x + rng.exponential(size=n) - 1))


def design(data):
    return np.c_[np.ones(len(data)), data.x], np.c_[np.ones(len(data)), data.a, data.b]


class Paper:
    """theta is (alpha, beta, sigma squared)."""

    def __init__(self, y, x, z, w, link, offset=0.0):
        self.y, self.x, self.z, self.w, self.f = np.asarray(y), x, z, w, LINKS[link]
        self.offset, (self.n, self.p), self.d = np.asarray(offset), x.shape, z.shape[1]

    def filter(self, beta):
        return np.eye(self.n) - self.w * self.f(self.z @ beta)

    def errors(self, theta):
        return self.filter(theta[self.p : -1]) @ self.y - self.offset - self.x @ theta[: self.p]

    def log_likelihood(self, theta):
        e, logdet = self.errors(theta), np.linalg.slogdet(self.filter(theta[self.p : -1]))[1]
        return logdet - self.n / 2 * np.log(2 * np.pi * theta[-1]) - e @ e / 2 / theta[-1]

    def complete(self, beta):
        beta = np.r_[beta, np.zeros(self.d - len(beta))]
        filtered = self.filter(beta) @ self.y - self.offset
        alpha = np.linalg.lstsq(self.x, filtered)[0]
        return np.r_[alpha, beta, np.mean((filtered - self.x @ alpha) ** 2)]

    def maximum(self, start):
        """A start with the intercept alone gives the constrained estimate."""

        def loss(beta):
            return -self.log_likelihood(self.complete(beta))

        found = optimize.minimize(loss, start, jac="3-point", options={"gtol": 1e-7})
        return self.complete(found.x)

    def information(self, theta):
        """Return n I_n of (2.3), and n J_n."""
        (n, p), x, s2, beta = self.x.shape, self.x, theta[-1], theta[self.p : -1]
        slope = (self.f(self.z @ beta + 1e-5) - self.f(self.z @ beta - 1e-5)) / 2e-5
        inverse = np.linalg.inv(self.filter(beta))
        gs = [self.w * (column * slope) @ inverse for column in self.z.T]
        means = np.column_stack([g @ (x @ theta[:p] + self.offset) for g in gs])
        diagonals = np.column_stack([np.diag(g) for g in gs])
        traces = diagonals.sum(axis=0)[:, None]
        m3, excess = np.mean(self.errors(theta) ** 3), np.mean(self.errors(theta) ** 4) - 3 * s2**2

        def symmetric(aa, ab, a_s, bb, b_s, ss):
            return np.block([[aa, ab, a_s], [ab.T, bb, b_s], [a_s.T, b_s.T, ss]])

        both = np.array([[np.sum(a * (b + b.T)) for b in gs] for a in gs])
        mixed = means.T @ diagonals
        return symmetric(
            x.T @ x / s2,
            x.T @ means / s2,
            np.zeros((p, 1)),
            both + means.T @ means / s2,
            traces / s2,
            n / 2 / s2**2,
        ), symmetric(
            np.zeros((p, p)),
            m3 * x.T @ diagonals / s2**2,
            m3 * x.sum(axis=0)[:, None] / 2 / s2**3,
            (excess * diagonals.T @ diagonals + m3 * (mixed + mixed.T)) / s2**2,
            (excess * traces + m3 * means.sum(axis=0)[:, None]) / 2 / s2**3,
            n * excess / 4 / s2**4,
        )

    def covariances(self, theta):
        i, j = self.information(theta)
        bread = np.linalg.inv(i)
        hessian = jacobian(lambda t: jacobian(self.log_likelihood, t), theta)
        sandwich = bread + bread @ j @ bread
        return {"nonrobust": bread, "qmle": sandwich, "observed": np.linalg.inv(-hessian)}

    def score_test(self, null):
        """Return the statistic, and all the eigenvalues of Theorem 2."""
        (i, j), score = self.information(null), jacobian(self.log_likelihood, null, 1e-5)
        free = np.ix_(*[[*range(self.p + 1), -1]] * 2)
        constrained, root = np.zeros_like(i), linalg.sqrtm(i + j)
        constrained[free] = np.linalg.inv(i[free])
        weights = np.linalg.eigvalsh(root @ (np.linalg.inv(i) - constrained) @ root)
        return score @ np.linalg.solve(i, score), weights

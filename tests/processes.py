"""Fitted autoregressions of every kind, and their dense matrices built without netreg."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

import netreg as nr
from tests import dense
from tests.problems import random_adjacency

N = 70
GRAPHS = {
    "A": random_adjacency(N, seed=1, weighted=True),
    "B": random_adjacency(N, seed=2, degree=3, directed=False),
}
CASES = {
    "least squares": ("y ~ x + A(x) + v", {}),
    "lag": ("y ~ A(y) + x + v", {}),
    "Durbin, not normalised": ("y ~ B(y) + x + B(x) + A(v)", {"normalize": "none"}),
    "two networks": ("y ~ A(y) + B(y) + x + A(B(x)) + v + B(A(B(v)))", {}),
    "errors": ("y ~ x + B(x) + v", {"error": "A"}),
    "lag and errors": ("y ~ A(y) + x + v + offset(e)", {"error": "B"}),
    "influence": ("y ~ A(y) + x + A(x) + v", {"influence": "lambda ~ u | signed=True"}),
    "two responses": ("cbind(y, t) ~ A(y) + A(t) + B(y) + x + B(x) + v", {}),
}


def table(n=N, graphs=GRAPHS, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 4)), columns=["x", "v", "u", "e"])
    a, b = (dense.normalised(graphs[name]) for name in "AB")
    s = np.eye(n) - 0.3 * a * expit(2 + data["u"].to_numpy()) - 0.1 * b
    data["y"] = np.linalg.solve(s, 1 + 2 * data["x"] - data["v"] + 0.5 * rng.normal(size=n))
    data["t"] = np.linalg.solve(s, data["v"] + 0.3 * a @ data["y"] + rng.normal(size=n))
    data["z"] = np.resize(["a", "b", "c"], n)
    return data


@cache
def fitted(name):
    formula, options = CASES[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nr.InferenceWarning)
        return nr.sar(formula, table(), GRAPHS, **options).fit("qmle")


class Dense:
    """S y = signal + B^-1 e on the responses stacked, read off the parameters' names."""

    def __init__(self, name, params, data, graphs=GRAPHS):
        formula, options = CASES[name]
        self.w = {
            k: dense.normalised(g, options.get("normalize", "row")) for k, g in graphs.items()
        }
        self.responses, n = ["y", "t"] if "cbind" in formula else ["y"], len(data)
        p, self.data = len(self.responses), data
        self.s, self.b, self.by_variable = np.eye(p * n), np.eye(p * n), {}
        self.signal = np.tile(data["e"].to_numpy() * ("offset" in formula), p)
        if "influence" in options:
            eta = params["lambda:Intercept"] + params["lambda:u"] * data["u"].to_numpy()
            self.s -= self.w["A"] * (2 * expit(eta) - 1)
            params = params.drop(["lambda:Intercept", "lambda:u"])
        for term, value in params.items():
            equation, _, term = term.rpartition(":")
            own = np.eye(p)[self.responses.index(equation or "y")]
            *chain, variable = term.rstrip(")").split("(")
            matrix = value * np.linalg.multi_dot([np.eye(n), np.eye(n), *map(self.w.get, chain)])
            if variable == "error":
                self.b -= matrix
            elif variable in self.responses:
                self.s -= np.kron(np.outer(own, np.eye(p)[self.responses.index(variable)]), matrix)
            else:
                stacked = np.kron(own[:, None], matrix)
                self.signal += stacked @ data.assign(Intercept=1.0)[variable].to_numpy()
                self.by_variable[variable] = self.by_variable.get(variable, 0) + stacked

    @property
    def mean(self):
        return np.linalg.solve(self.s, self.signal)

    def covariance(self, scale):
        spread = np.linalg.inv(self.b @ self.s)
        return spread @ np.kron(np.atleast_2d(scale), np.eye(len(self.data))) @ spread.T

    def effects(self):
        """The n x n matrix of each response's derivatives in each variable."""
        p = len(self.responses)
        return {
            f"{y}:" * (p > 1) + variable: np.split(
                np.linalg.solve(self.s, self.by_variable[variable]), p
            )[r]
            for r, y in enumerate(self.responses)
            for variable in "xv"
        }

    def impacts(self):
        sums = np.array([(np.trace(e), e.sum()) for e in self.effects().values()]) / len(self.data)
        return np.column_stack([sums[:, 0], sums[:, 1] - sums[:, 0], sums[:, 1]]).ravel()

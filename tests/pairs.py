"""The graph GLM the slow way: a row for each pair, dummy columns, and statsmodels."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import optimize, special

import netreg as nr

links, families = sm.families.links, sm.families
FAMILIES = {
    "logit": families.Binomial(),
    "probit": families.Binomial(links.Probit()),
    "cloglog": families.Binomial(links.CLogLog()),
    "poisson": families.Poisson(),
    "gaussian": families.Gaussian(),
    "gaussian log": families.Gaussian(links.Log()),
    "gamma": families.Gamma(),
    "gamma log": families.Gamma(links.Log()),
    "gamma identity": families.Gamma(links.Identity()),
}


def bump(a, b):
    return np.exp(-((a - b) ** 2))


def near(a, b):
    """Works on single numbers only."""
    return min(abs(a - b), 7 - abs(a - b)) <= 1


@dataclass
class World:
    """Nodes, two covariates of their pairs, and the pairs (i, j)."""

    data: pd.DataFrame
    sparse: np.ndarray
    dense: np.ndarray
    directed: bool
    rng: np.random.Generator

    def __post_init__(self):
        n = len(self.data)
        off_diagonal = ~np.eye(n, dtype=bool)
        self.i, self.j = np.nonzero(off_diagonal if self.directed else np.triu(off_diagonal))

    def keep(self, kept):
        """Let only some of the pairs count."""
        self.i, self.j = self.i[kept], self.j[kept]

    def ends(self, name):
        values = self.data[name].to_numpy()
        return values[self.i], values[self.j]

    def columns(self, term):
        """Return a term's columns by name. The first level of a factor is the baseline."""
        (xi, xj), (zi, zj), (wi, wj) = self.ends("x"), self.ends("z"), self.ends("w")
        (ui, uj), (ki, kj) = self.ends("u"), self.ends("k")
        numbers = {
            "node(x, '+')": xi + xj,
            "node(x, '*')": xi * xj,
            "node(x, 'absdiff')": abs(xi - xj),
            "node(log(u), '+')": np.log(ui * uj),
            "node(k, '*')": ki * kj,
            "node(x, bump)": bump(xi, xj),
            "node(k, near)": np.isin(abs(ki - kj), [0, 1, 6]),
            "node.match(w)": wi == wj,
            "node.match(z)": zi == zj,
            "edge(sparse)": self.sparse[self.i, self.j],
            "edge(dense)": self.dense[self.i, self.j],
            "node(x, '+'):node.match(z)": (xi + xj) * (zi == zj),
            "node.match(z):edge(sparse)": (zi == zj) * self.sparse[self.i, self.j],
            "sender(u)": ui,
            "receiver(u)": uj,
            "sender(x):receiver(u)": xi * uj,
        }
        if term in numbers:
            return {term: numbers[term] * 1.0}
        if term == "node.factor(z, '*')":
            return {f"{term}[{k}]": 1.0 * (zi == k) * (zj == k) for k in "abc"}
        if term == "node(u, '+'):node.factor(z, '*')":
            return {f"{term}[{k}]": (ui + uj) * (zi == k) * (zj == k) for k in "abc"}
        if term == "node.factor(w, '+')":
            return {f"{term}[T.{k}]": 1.0 * (wi == k) + (wj == k) for k in "qr"}
        end = {"sender(z)": zi, "receiver(z)": zj}[term]
        return {f"{term}[T.{k}]": 1.0 * (end == k) for k in "bc"}

    def design(self, terms):
        columns = {"Intercept": np.ones(len(self.i))}
        for term in terms:
            columns |= self.columns(term)
        return pd.DataFrame(columns)

    def predictor(self, design, intercept):
        """A linear predictor of moderate spread."""
        others = design.iloc[:, 1:]
        slopes = self.rng.uniform(-0.25, 0.25, others.shape[1]) / np.maximum(others.std(), 0.5)
        return intercept + (others - others.mean()).to_numpy() @ slopes.to_numpy()

    def draw(self, family, eta):
        rng, kind = self.rng, family.split()[0]
        if kind in ("logit", "probit", "cloglog"):
            return 1.0 * (rng.random(len(eta)) < FAMILIES[family].link.inverse(eta - 1))
        if kind == "poisson":
            return 1.0 * rng.poisson(np.exp(eta))
        mean = 3 * np.exp(eta / 3)
        return rng.normal(mean, 1.5) if kind == "gaussian" else rng.gamma(4, mean / 4)

    def network(self, y):
        edges = pd.DataFrame({"source": self.i, "target": self.j, "y": y})[y != 0]
        return nr.Network.from_edges(edges, self.data.index, self.directed)

    def model(self, formula, y, family="logit", **options):
        sparse, dense = self.sparse, self.dense  # noqa: F841 (formulas name them)
        family = FAMILIES.get(family, family)
        return nr.gglm(formula, self.data, self.network(y), response="y", family=family, **options)


UNDIRECTED_TERMS = [
    "node(x, '+')",
    "node(x, '*')",
    "node(x, 'absdiff')",
    "node(log(u), '+')",
    "node(k, '*')",
    "node(x, bump)",
    "node(k, near)",
    "node.factor(z, '*')",
    "node.factor(w, '+')",
    "node.match(w)",
    "edge(sparse)",
    "edge(dense)",
    "node(x, '+'):node.match(z)",
    "node.match(z):edge(sparse)",
    "node(u, '+'):node.factor(z, '*')",
]
DIRECTED_TERMS = ["sender(u)", "receiver(u)", "sender(z)", "receiver(z)", "sender(x):receiver(u)"]


def world(n, directed, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "x": rng.normal(size=n),
            "u": rng.uniform(0.5, 2, n),
            "k": rng.permutation(np.arange(n) % 7),
            "z": rng.permutation(np.resize(list("abc"), n)),
            "w": rng.permutation(np.resize(list("pqr"), n)),
        }
    ).rename_axis("node")
    sparse = rng.uniform(-1, 2, (n, n)) * (rng.random((n, n)) < 0.08)
    dense = rng.normal(size=(n, n))
    if not directed:
        sparse, dense = (np.triu(m, 1) + np.triu(m, 1).T for m in (sparse, dense))
    return World(data, sparse, dense, directed, rng)


def glm(y, design, family, offset=None):
    """Run statsmodels' own iteration until the coefficients stand still."""
    model = sm.GLM(y, design, FAMILIES[family], offset=offset)
    fit = model.fit(tol=1e-13, tol_criterion="params", maxiter=300)
    return model.fit(fit.params, maxiter=2)


def zip_scores(theta, y, count, tie):
    """Each pair's log-likelihood under zero inflation, and its gradient."""
    count, tie = np.asarray(count), np.asarray(tie)
    mu = np.exp(count @ theta[: count.shape[1]])
    pi = 1 / (1 + np.exp(-tie @ theta[count.shape[1] :]))
    chance = pi * np.exp(y * np.log(mu) - mu - special.gammaln(y + 1)) + (1 - pi) * (y == 0)
    possible = 1 - (1 - pi) * (y == 0) / chance
    scores = [count * (possible * (y - mu))[:, None], tie * (possible - pi)[:, None]]
    return np.log(chance), np.hstack(scores)


def zip_fit(y, count, tie):
    """statsmodels' estimate, polished by Newton steps with a complex-step Hessian."""
    model = sm.ZeroInflatedPoisson(y, count.to_numpy(), tie.to_numpy())
    k = tie.shape[1]
    start = np.append(np.zeros(k), glm(y, count, "poisson").params)
    rough = optimize.minimize(lambda t: -model.loglike(t), start, jac=lambda t: -model.score(t)).x
    theta = np.append(rough[k:], -rough[:k])
    for _ in range(5):
        steps = 1e-30j * np.eye(len(theta))
        hessian = np.array([zip_scores(theta + h, y, count, tie)[1].sum(0).imag for h in steps])
        covariance = np.linalg.inv(-1e30 * hessian)
        theta = theta + covariance @ zip_scores(theta, y, count, tie)[1].sum(0)
    names = [*count, *("tie:" + tie.columns)]
    llf = model.loglike(np.append(-theta[-k:], theta[:-k]))
    return pd.Series(theta, names), pd.DataFrame(covariance, names, names), llf


def choose(here, rule, unobserved=False):
    """Restrict a world to a set of pairs. Return the arguments that say so."""
    wi, wj = here.ends("w")
    by_rule = {"all": wi == wi, "between(w)": wi != wj, "within(w)": wi == wj}
    here.keep(by_rule.get(rule, here.rng.random(len(wi)) < 0.6))
    gaps = (here.rng.random(len(here.i)) < 0.15) & unobserved
    here.rows = pd.DataFrame({"source": here.i, "target": here.j})
    options = {"pairs": rule, "unobserved": here.rows[gaps] if unobserved else None}
    here.rows = here.rows[gaps].assign(y=1.0)  # whatever an unobserved pair holds is ignored
    here.keep(~gaps)
    return options


def on_pairs(here, formula, y, family="logit", **options):
    """Build the model after `choose`, from rows in a random order."""
    sparse, dense = here.sparse, here.dense  # noqa: F841 (formulas name them)
    edges = pd.concat([pd.DataFrame({"source": here.i, "target": here.j, "y": y}), here.rows])
    edges = edges if options["pairs"] == "listed" else edges[edges.y != 0]
    network = nr.Network.from_edges(
        edges.sample(frac=1, random_state=0), here.data.index, here.directed
    )
    family = FAMILIES.get(family, family)
    return nr.gglm(formula, here.data, network, response="y", family=family, **options)


def scores_and_weights(fit):
    """Each pair's score and expected weight, from a GLM of statsmodels'."""
    model = fit.model
    weights = model.family.weights(fit.fittedvalues) / fit.scale
    return model.score_obs(fit.params, scale=fit.scale), np.asarray(weights)


def robust_covariance(cov_type, scores, curvatures, i, j, k=None):
    """From each unit's score (m, p) and curvature (m, p, p)."""
    information = curvatures.sum(0)
    bread, (m, p) = np.linalg.inv(information), scores.shape
    if cov_type == "jackknife":
        holds = [(i == u) | (j == u) for u in np.union1d(i, j)]
        steps = np.array(
            [np.linalg.solve(information - curvatures[h].sum(0), scores[h].sum(0)) for h in holds]
        )
        return (1 - 1 / len(holds)) * steps.T @ steps
    meat = dyadic_meat(scores, i, j) if cov_type == "dyadic" else scores.T @ scores
    factor = m / (m - (k or p)) if cov_type == "HC1" else 1
    return bread if cov_type == "nonrobust" else factor * bread @ meat @ bread


def four_states(i, j, y, design, of_mutual):
    """Fit the model with reciprocity from each unordered pair's states, some of them unobserved.

    `design` has every ordered pair (i, j), where y is NaN if unobserved. Return the estimate, the
    log-likelihood, each pair's score and observed curvature, and each ordered pair's mean.
    """
    row = pd.Series(np.arange(len(i)), pd.MultiIndex.from_arrays([i, j]))
    there = np.flatnonzero(i < j)
    back = row[list(zip(j[there], i[there], strict=True))].to_numpy()
    x, m = np.asarray(design), np.asarray(of_mutual)[there]
    states = [(0, 0), (1, 0), (0, 1), (1, 1)]
    t = np.stack([np.hstack([a * x[there] + b * x[back], a * b * m]) for a, b in states], axis=1)
    possible = np.array([(y[there] != 1 - a) & (y[back] != 1 - b) for a, b in states]).T

    def moments(weights):
        shares = weights / weights.sum(1, keepdims=True)
        mean = np.einsum("ms,msp->mp", shares, t)
        gaps = t - mean[:, None]
        return shares, mean, np.einsum("ms,msp,msq->mpq", shares, gaps, gaps)

    theta = np.zeros(t.shape[2])
    for step in range(60):
        weights = np.exp(t @ theta)
        (shares, mean, whole), (_, given, rest) = moments(weights), moments(weights * possible)
        curvature = whole if step < 40 else whole - rest
        theta = theta + np.clip(np.linalg.solve(curvature.sum(0), (given - mean).sum(0)), -1, 1)
    means = np.empty(len(i))
    means[there], means[back] = shares[:, 1] + shares[:, 3], shares[:, 2] + shares[:, 3]
    llf = np.log((shares * possible).sum(1)).sum()
    return theta, llf, given - mean, whole - rest, means


def dyadic_meat(scores, i, j):
    """Sum the products of the scores of every two pairs with a node in common."""
    share = (i[:, None] == i) | (i[:, None] == j) | (j[:, None] == i) | (j[:, None] == j)
    return scores.T @ share @ scores

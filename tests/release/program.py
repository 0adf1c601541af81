"""A program across all families, written against the public interface alone.

Each step returns its figures by name. Add new steps freely, but do not change a recorded one.
"""

import tempfile
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

import netreg as nr
from netreg.cli.main import main

LAG = "CRIME ~ W(CRIME) + INC + HOVAL"
TWO = "cbind(CRIME, HOVAL) ~ W(CRIME) + W(HOVAL) + INC"
EXP = 'lambda ~ degree | link="exp"'
LIKELIHOOD, WHITE = ("nonrobust", "qmle", "observed"), ("nonrobust", "HC0", "HC1", "robust")
STEPS = {}


def step(function):
    STEPS[function.__name__] = function
    return function


@cache
def run(name):
    """Return a step's figures as lists, and the kinds of the warnings that it gave."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", nr.NetregWarning)
        warnings.filterwarnings("ignore", r".* See checks\(\)")  # which change no number
        figures = {key: condensed(values) for key, values in STEPS[name]().items()}
    kinds = [w.category.__name__ for w in caught if issubclass(w.category, nr.NetregWarning)]
    return figures | {"warnings": sorted(kinds)}


def condensed(values):
    """Keep short arrays whole. Of a long one keep the start, and sums that every entry moves."""
    if isinstance(values, list) and isinstance(values[0], str):
        return values
    flat = np.ravel(np.asarray(values, float))
    if len(flat) > 16:
        sizes = np.abs(np.nan_to_num(flat, posinf=0, neginf=0))
        flat = np.append(flat[:8], [len(flat), sizes.sum(), sizes @ np.linspace(1, 2, len(flat))])
    return [float(f"{value:.12g}") for value in flat]


def reported(fit):
    figures = {"names": list(fit.params.index), "params": fit.params, "bse": fit.bse}
    figures |= {"cov_params": fit.cov_params(), "pvalues": fit.pvalues, "bounds": fit.conf_int()}
    counts = [fit.nobs, fit.df_model, fit.df_resid, fit.converged]
    criteria = {"criteria": [fit.llf, fit.aic, fit.bic]} if hasattr(fit, "llf") else {}
    return figures | {"scale": fit.scale, "counts": counts, "resid": fit.resid} | criteria


def of_test(test):
    return [test.statistic, test.df, test.pvalue]


def simulated(n, directed=True):
    """Skewed errors, so that the sandwich differs from the information."""
    rng, g = np.random.default_rng(n), nr.simulate.erdos_renyi(n, 5 / n, directed=directed, seed=1)
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"])
    for name, rho in (("y", 0.4), ("y2", -0.2)):
        params = {"Intercept": 1, "x": 1, "W(y)": rho}
        errors = {"errors": lambda rng, size: rng.exponential(size=size) - 1, "seed": rng}
        data[name] = nr.simulate.response("y ~ W(y) + x", data, g, params=params, **errors)
    return data, g


def columbus(formula, model, **options):
    return reported(nr.sar(formula, *nr.datasets.columbus(), **model).fit(**options))


for cov_type in LIKELIHOOD:
    for label, (formula, model) in {
        "lag": (LAG, {}),
        "lag without an intercept": (f"{LAG} - 1", {}),
        "error": ("CRIME ~ INC + HOVAL", {"error": "W"}),
        "lag and error": (LAG, {"error": "W"}),
        "influence": (LAG, {"influence": EXP}),
        "two responses": (TWO, {}),
        "two responses without an intercept": (f"{TWO} - 1", {}),
    }.items():
        STEPS[f"{label}, {cov_type}"] = partial(
            columbus, formula, model, method="qmle", cov_type=cov_type
        )
for cov_type in WHITE:
    STEPS[f"2sls, {cov_type}"] = partial(columbus, LAG, {}, method="2sls", cov_type=cov_type)
    STEPS[f"ols, {cov_type}"] = partial(columbus, "CRIME ~ INC + C(CP)", {}, cov_type=cov_type)
for method in ("lse", "nlse"):
    STEPS[method] = partial(columbus, LAG, {}, method=method)
for normalize in ("spectral", "none"):
    STEPS[f"Durbin, {normalize}"] = partial(columbus, f"{LAG} + W(INC)", {"normalize": normalize})
STEPS["influence by default"] = partial(columbus, LAG, {"influence": "lambda ~ degree"})
STEPS["lag by LU"] = partial(columbus, LAG, {}, logdet="lu")


def on_simulated(n, formula, model, directed=True, **options):
    return reported(nr.sar(formula, *simulated(n, directed), **model).fit(**options))


ONE, BOTH = "y ~ W(y) + x", "cbind(y, y2) ~ W(y) + W(y2) + x"
STEPS["two responses by default"] = partial(on_simulated, 400, BOTH, {})
STEPS["two responses, balanced"] = partial(on_simulated, 400, BOTH, {}, balance=True)
for label, inputs in {
    "directed": (ONE, {}),
    "undirected": (ONE, {}, False),
    "lag and error": (ONE, {"error": "W"}),
    "influence": (ONE, {"influence": "lambda ~ z"}),
    "two responses": (BOTH, {}),
}.items():
    STEPS[f"probes, {label}"] = partial(
        on_simulated, 600, *inputs, method="qmle", cov_type="qmle", logdet="probes"
    )


@step
def two_networks():
    data, g = simulated(300)
    networks = {"a": g, "b": nr.simulate.dyad_independence(300, 0.005, 0.005, seed=2)}
    model = nr.sar("y ~ a(y) + b(y) + x + b(z) + offset(0.1 * z)", data, networks)
    return {
        f"{method} {key}": values
        for method in ("qmle", "lse", "nlse", "2sls")
        for key, values in reported(model.fit(method)).items()
    }


@step
def crawls():
    data, g = simulated(800)
    figures = {}
    for design in ("srs", "snowball", "mhrw"):
        sample = nr.crawl(g, size=200, design=design, seed=3)
        figures[design] = sample.sampled
        for name, formula in (("one", ONE), ("two", BOTH)):
            figures[f"{design} {name}"] = nr.sar(formula, data, sample).fit().tidy().iloc[:, 1:3]
    return figures


@step
def around_an_autoregression():
    df, g = nr.datasets.columbus()
    lag, plain = (nr.sar(formula, df, g).fit() for formula in (LAG, "CRIME ~ INC + HOVAL"))
    errors, gaps = nr.sar("CRIME ~ INC", df, g, error="W").fit(), df["CRIME"].drop([1, 2])
    others = {"ols": plain, "error": errors, "2sls": lag.model.fit("2sls"), "lag": lag}
    return {f"diagnostics {name}": fit.diagnostics() for name, fit in others.items()} | {
        "impacts": lag.impacts(),
        "by node": lag.impacts(by_node=True),
        "two responses": nr.sar(TWO, df, g).fit("qmle").impacts(),
        "mean": lag.predict(df.assign(INC=df["INC"] + 1)),
        "conditional": lag.predict(df.assign(CRIME=gaps), g, "conditional"),
        "drawn": lag.simulate(seed=1),
        "lr": of_test(lag.lr_test(plain)),
        "score": of_test(lag.score_test("lambda ~ degree + HOVAL")),
        "wald": lag.wald_test("INC = 0, W(CRIME) = 0.5", scalar=True).statistic,
        "t": lag.t_test("INC = 2 * HOVAL").tvalue,
        "terms": lag.wald_test_terms().table,
        "rsquared": [plain.rsquared, plain.rsquared_adj],
        "dropped": nr.sar(LAG, df.assign(CRIME=gaps), g, missing="drop").fit().params,
    }


@step
def around_an_influence_model():
    fit = nr.sar(LAG, *nr.datasets.columbus(), influence=EXP).fit()
    tests = {kind: of_test(fit.homogeneity_test(kind)) for kind in ("score", "lr", "wald")}
    return tests | {
        "influence": fit.influence,
        "table": fit.influence_table().sort_index(),
        "scale_se": fit.scale_se,
        "impacts": fit.impacts(),
        "links": fit.model.compare_links()["llf"].sort_index(),
    }


def ties(formula, model, **options):
    data, g = nr.datasets.karate()
    fit = nr.gglm(formula, data.assign(age=np.arange(34.0) % 7), g, **model).fit(**options)
    return reported(fit) | {"deviance": fit.deviance, "tie": fit.predict(kind="tie")}


TERMS = "g ~ node.factor(club, '*') + node(age, 'absdiff') + node(age, '+')"
for label, inputs in {
    "logit": (TERMS, {}),
    "probit": (TERMS, {"link": "probit"}),
    "Poisson": (TERMS, {"family": "poisson"}),
    "zero-inflated": ("g ~ node(age, '*') | node.match(club)", {"family": "poisson"}),
    "gamma hurdle": ("g ~ node(age, '+') | node.match(club)", {"family": "gamma", "link": "log"}),
    "Gaussian": (TERMS, {"family": "gaussian"}),
    "a level without ties": ("g ~ node.factor(age, '*')", {}),
}.items():
    for cov_type in ("nonrobust", "dyadic"):
        STEPS[f"ties, {label}, {cov_type}"] = partial(ties, *inputs, cov_type=cov_type)
STEPS["ties, with a prior"] = partial(ties, TERMS, {"prior": (0, 4)})


@step
def around_a_graph_glm():
    data, g = simulated(400)
    model = nr.gglm("g ~ sender(x) + receiver(z) + node(x, '*')", data, g)
    fits = {pool: model.fit(pool) for pool in ("classes", "quadrature", "none")}
    fit, dyadic = fits["none"], model.fit(cov_type="dyadic")
    return {pool: each.tidy().iloc[:, 1:3] for pool, each in fits.items()} | {
        "dyadic": dyadic.bse,
        "score": of_test(fit.score_test("~ node(z, 'absdiff')")),
        "dyadic score": of_test(dyadic.score_test("~ node(z, 'absdiff')")),
        "lr": of_test(fit.lr_test(nr.gglm("g ~ sender(x)", data, g).fit())),
        "drawn": fit.simulate(seed=1).to_sparse().sum(axis=1),
        "classes": nr.gglm("g ~ node.match(club)", *nr.datasets.karate()).composition().pairs,
    }


def varying(dataset, formula, **model):
    fit = nr.node_glm(formula, *getattr(nr.datasets, dataset)(), **model).fit()
    figures = {"ranks": fit.ranks, "smoothing": fit.smoothing, "varying": fit.coefficients()}
    return reported(fit) | figures | {"fit": [fit.edf, fit.deviance, fit.loop, fit.dispersion]}


SLOPE, CRIMES = "CRIME ~ vary(1) + vary(center(INC))", "crimes ~ vary(1, k=4)"
STEPS |= {
    # The default's intervals did not cover. It was corrected, and its old numbers have this name.
    "varying by default": partial(varying, "columbus", SLOPE, smoothing="loop"),
    "varying, coefficients": partial(varying, "columbus", SLOPE, penalty="coefficients"),
    "varying, binary": partial(
        varying, "columbus", "CP ~ vary(1, k=4) + INC", family="binomial", smoothing=2.0
    ),
    "varying, counts": partial(varying, "geodanet", "crimes ~ vary(1)", family="nb", max_rank=10),
    "varying, hot zones": partial(
        varying, "geodanet", CRIMES, family="poisson", smoothing=1.0, hot_zone="~ vary(1, k=3)"
    ),
}


@step
def around_a_node_glm():
    """The sampled model has no eigenvectors, whose signs, and so the draws, vary by machine."""
    df, g = nr.datasets.columbus()
    fit = nr.node_glm("CRIME ~ vary(1, k=5) + INC", df, g, smoothing=1.0).fit()
    plain = nr.node_glm("CP ~ INC", df, g, family="binomial", smoothing=1.0).fit()
    return {
        "mean": fit.predict(df.assign(INC=df["INC"] + 1)),
        "drawn": fit.simulate(seed=1),
        "posterior": plain.sample(40, 2, burn=20, metric="manifold", seed=1).summary(),
    }


def incomes(formula, **options):
    data, g = nr.datasets.us_income()
    data = data.assign(y=100 * np.log(data["income"]).diff()).query("year >= 2003")
    return reported(nr.sar(formula, data, g, id="state", time="year").fit(**options))


def fitted_by_reml(dataset, formula, **model):
    fit = nr.node_glm(formula, *getattr(nr.datasets, dataset)(), **model).fit()
    return reported(fit) | {"varying": fit.coefficients(), "tests": fit.variation_test()}


STEPS |= {
    "adjusted": partial(columbus, LAG, {}, method="adjusted"),
    "adjusted, robust": partial(columbus, LAG, {}, cov_type="robust"),
    "adjusted, clustered": partial(columbus, LAG, {}, groups=np.arange(49) // 2),
    "absorbed": partial(columbus, f"{LAG} | CP", {}, cov_type="robust"),
    "by group": partial(columbus, "CRIME ~ W(CRIME):C(CP) + C(CP) + INC", {}),
    "static panel": partial(incomes, "y ~ W(y) | state + year"),
    "dynamic panel": partial(incomes, "y ~ W(y) + lag(y) | state + year", cov_type="robust"),
    "ties, jackknife": partial(ties, TERMS, {}, cov_type="jackknife"),
    "ties, absorbed": partial(ties, "g ~ node.match(club)", {"absorb": "node.factor(id, '+')"}),
    "REML, Gaussian": partial(fitted_by_reml, "columbus", SLOPE),
    "REML, counts": partial(fitted_by_reml, "geodanet", "crimes ~ vary(1)", family="nb"),
}


@step
def simulation():
    networks = {
        "blocks": nr.simulate.blocks(60, 3, 0.2, 0.02, seed=1),
        "power law": nr.simulate.power_law(60, 2.5, seed=1),
        "cliques": nr.simulate.cliques(12, 4),
    }
    df, g = nr.datasets.columbus()
    fit = nr.sar(LAG, df, g).fit()
    study = nr.simulate.monte_carlo(
        lambda rng: df.assign(CRIME=fit.simulate(seed=rng)),
        lambda data: nr.sar(LAG, data, g).fit(),
        fit.params,
        replications=5,
    )
    degrees = {name: network.to_sparse().sum(axis=0) for name, network in networks.items()}
    return degrees | {"study": study.table}


@step
def the_command():
    df, g = nr.datasets.columbus()
    source, target = g.to_sparse().nonzero()
    with tempfile.TemporaryDirectory() as folder:
        nodes, edges, table, saved = (str(Path(folder, f"{name}.csv")) for name in "nets")
        df.to_csv(nodes)
        pd.DataFrame({"from": g.nodes[source], "to": g.nodes[target]}).to_csv(edges, index=False)
        files = ["--nodes", nodes, "--network", edges, "--output", table, "--save", saved]
        status = main(["fit", LAG, *files, "--method", "2sls", "--cov-type", "HC1"])
        return {
            "status": status,
            "table": pd.read_csv(table, index_col=0),
            "saved": nr.load(saved).bse,
            "read": [nr.read_network(edges).n_edges, *nr.read_nodes(nodes).shape],
        }

# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Each node's influence
#
# Zou, Luo, Lan and Tsai, *Network influence analysis*, let each node pass on its own share of its
# outcome: $y = W \Lambda y + X\alpha + e$, where $\lambda_j = F(z_j'\beta)$. If all slopes in
# $\beta$ are zero, this is the plain autoregression. We repeat their Figures 1 and 2, on the size
# and the power of three tests of that hypothesis, and their analysis of mutual funds on a stand-in.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from support.studies import pick, study
from support.tables import measures, show

import netreg as nr

# %% [markdown]
# ## The experiment
#
# Each edge has the probability $5/n$, the link is exponential, and the errors are a mixture of two
# normal distributions. The slopes are $(5, -2)$ times a signal between 0 and 1.

# %%
FORMULA, INFLUENCE = "y ~ W(y) + x", 'lambda ~ z1 + z2 | link="exp"'
TESTS = ("score", "lr", "wald")
SIZES, SIGNALS = pick([200], [200, 500, 1000]), pick([0, 0.4, 1], [0, 0.2, 0.4, 0.6, 0.8, 1])


def generate(rng, n, signal):
    g = nr.simulate.erdos_renyi(n, 5 / n, seed=rng)
    data = pd.DataFrame({"x": rng.normal(size=n), "z1": rng.uniform(-0.25, 0.25, n)})
    data["z2"] = rng.normal(0, 0.2, n)
    truth = {"Intercept": 2, "x": 1, "lambda:Intercept": -1}
    truth |= {"lambda:z1": 5 * signal, "lambda:z2": -2 * signal}
    options = {"influence": INFLUENCE, "params": truth, "errors": "mixture", "seed": rng}
    try:
        return data.assign(y=nr.simulate.response(FORMULA, data, g, **options)), g
    except nr.DataError:  # a rare draw whose influences feed back without bound
        return generate(rng, n, signal)


def tests(sample):
    logdet = "probes" if len(sample[0]) > 500 else "auto"
    fit = nr.sar(FORMULA, *sample, influence=INFLUENCE).fit(cov_type="qmle", logdet=logdet)
    return {kind: fit.homogeneity_test(kind) for kind in TESTS}


tables, draws = {}, {}
for n in SIZES:
    for signal in SIGNALS:
        tables[n, signal], draws[n, signal] = study(
            f"n = {n}, signal {signal}",
            lambda rng, a=(n, signal): generate(rng, *a),
            {"tests": tests},
        )
rates = pd.concat(tables, names=["n", "signal"]).droplevel("estimator")

# %% [markdown]
# ## Figure 1: size
#
# The grey band is where a test of the right size stays, at each level, in 95% of such studies.


# %%
def panels():
    figure = plt.figure(figsize=(3.4 * len(SIZES), 3.4), layout="constrained")
    return zip(SIZES, figure.subplots(1, len(SIZES), sharey=True, squeeze=False)[0], strict=True)


levels, styles = np.linspace(0.01, 0.3, 30), dict(zip(TESTS, ["-", "--", ":"], strict=True))
for n, ax in panels():
    pvalues = draws[n, 0].loc["tests", "pvalue"].unstack("term")
    margin = 1.96 * np.sqrt(levels * (1 - levels) / len(pvalues))
    ax.fill_between(levels, levels - margin, levels + margin, color="0.88")
    for kind, style in styles.items():
        ax.plot(levels, [(pvalues[kind].dropna() < a).mean() for a in levels], style, label=kind)
    ax.set(title=f"n = {n:,}", xlabel="Level", ylabel="Rejections")
ax.legend()
measures(rates.xs(0, level="signal"), "rejection")

# %% [markdown]
# Zou et al.'s figures are pictures without numbers, so we compare ours with what their text reads
# from them. All three findings on size hold. At $n = 1000$ every test keeps its level. At $n = 200$
# the likelihood ratio rejects too often and the Wald test too seldom, while the score test stays in
# the band. A failure is a fit for which a test does not hold, mostly since it has no finite
# maximum.
#
# ## Figure 2: power at the 5% level

# %%
for n, ax in panels():
    for kind, style in styles.items():
        rows = rates.loc[n].xs(kind, level="term")
        ax.errorbar(
            rows.index, rows["rejection"], 2 * rows["rejection_mcse"], fmt=style, label=kind
        )
    ax.set(title=f"n = {n:,}", xlabel="Signal", ylabel="Rejections")
ax.legend()
show(rates["rejection"].unstack("term")[list(TESTS)])

# %% [markdown]
# These agree with Zou et al. too. Power rises to one with $n$ and with the signal, the score and
# likelihood-ratio tests are alike, and the Wald test is behind when both are small. The score test
# needs only the plain fit, so it is the one to run first.
#
# ## Section 4, on a stand-in
#
# Zou et al.'s data on 409 Chinese mutual funds are not public. In our stand-in, each fund holds a
# few of 300 stocks, of which some are popular, and two funds are tied if they share one. The
# covariates are standardised. The cash flows follow Zou et al.'s Table 1, so their estimates are
# our truth.

# %%
rng, n = np.random.default_rng(1), 409
popularity = np.arange(1, 301) ** -0.5
holdings = rng.random((n, 300)) < rng.uniform(3, 11, (n, 1)) * popularity / popularity.sum()
shared = holdings @ holdings.T & ~np.eye(n, dtype=bool)
funds = pd.DataFrame(rng.normal(size=(n, 4)), columns=["size", "age", "past_return", "alpha"])
funds = funds.assign(degree=shared.sum(axis=1), volatility=rng.lognormal(0, 0.4, n))
funds = (funds - funds.mean()) / funds.std()
print(f"Density {shared.sum() / (n * (n - 1)):.1%}; that of Zou et al. is 20.9%")

formula = "flow ~ W(flow) + size + age + past_return + alpha"
influence = 'lambda ~ degree + size + volatility | link="exp"'
paper = pd.DataFrame(
    [
        ("Intercept", -0.1584, 0.0111),
        ("size", 0.0180, 0.0083),
        ("age", 0.0101, 0.0084),
        ("past_return", 0.0633, 0.0083),
        ("alpha", 0.0107, 0.0094),
        ("lambda:Intercept", -15.2207, 8.7928),
        ("lambda:degree", 4.4926, 2.1233),
        ("lambda:size", 0.6434, 0.7159),
        ("lambda:volatility", -5.4266, 2.7665),
    ],
    columns=["term", "published", "its se"],
).set_index("term")
options = {"influence": influence, "params": paper["published"], "scale": 0.0233}
funds["flow"] = nr.simulate.response(formula, funds, shared, seed=rng, **options)

model = nr.sar(formula, funds, shared, influence=influence)
fit = model.fit()
print(fit.summary())
show(fit.tidy().set_index("term")[["estimate", "se"]].join(paper), digits=4)

# %% [markdown]
# The covariates' standard errors are near those of Zou et al., but the influence is not recovered,
# and the fit says so. With their coefficients, hardly any of our funds has an influence that could
# show among a hundred neighbours. The score test finds nothing, where theirs has a p-value of
# 0.019; their real funds must differ more than ours. The Wald test's tiny p-value is what the
# warning is about.
#
# Zou et al. go on to choose a link, to sort the influences and to draw the network.

# %%
show(model.compare_links())
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
nr.plot.influence(fit, left).set(xscale="log", ylim=(0, 3 * fit.influence.max()))
nr.plot.network(fit, right, color="influence")

beta = paper["published"].filter(like="lambda:").rename(lambda name: name.removeprefix("lambda:"))
truth = np.exp(funds.assign(Intercept=1)[beta.index] @ beta)
observed = model.fit(cov_type="observed").influence_table()["se"]
top = fit.influence_table().head(3)[["influence", "se"]]
show(top.assign(observed_se=observed, truth=truth, flow=funds["flow"]).rename_axis("fund"))
print(f"The largest true influence is {truth.max():.2f}.")

# %% [markdown]
# As in Zou et al., the exponential link is the most likely one, and a few funds stand far above
# the rest. Here we know the truth, and it is a warning: the top fund is an accident. Its own flow
# happens to be near zero, so a huge influence changes little, and the expected information does not
# see that. The observed information does. When a summary says `WEAK`, trust the score test and not
# the ranking.

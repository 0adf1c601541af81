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
# # Varying coefficients
#
# Upton's chapter "A Case Study: Modeling Occurrences of Residential Burglary" counts burglaries at
# the street corners of Boston. The effect of a covariate may change smoothly from one part of the
# city to another, and crime may jump in hot zones. Those data are not shipped, so we take the same
# steps on a small street network in Mesa, Arizona, from the GeoDa Center. Then we repeat the
# simulation study of section 3.5. Upton's way to smooth is `smoothing="loop"`. For data of your
# own, take the [default](../docs/guide/varying.md), whose intervals cover.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import special
from support.streets import around, streets
from support.studies import pick, study
from support.tables import measures, show

import netreg as nr

df, g = nr.datasets.geodanet()
print(g, f"{df['crimes'].sum()} crimes, at most {df['crimes'].max()} at one corner", sep="\n")

# %% [markdown]
# ## From lengths to similarities
#
# Corners that are close should have similar coefficients. As in section 3.3.1, a street's weight
# falls exponentially with its length, and the median street gets 0.8.

# %%
similar = nr.similarity(g, "length")
df["distance"] = np.log(df["school"]) - np.log(df["school"]).mean()

# %% [markdown]
# ## Constant and varying effects
#
# `vary(1)` is an intercept that changes over the map, and `vary(distance)` does the same for the
# effect of the distance to a school. Each is a combination of the first eigenvectors of the graph's
# Laplacian. Their number, the rank, is chosen as in section 3.3.2.

# %%
exposure = "offset(log(street_length))"
formula = f"crimes ~ vary(1) + vary(distance) + {exposure}"
constant = nr.node_glm(f"crimes ~ distance + {exposure}", df, similar, family="poisson").fit()
varying = nr.node_glm(formula, df, similar, family="poisson", smoothing="loop").fit()
print(varying.summary())

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
nr.plot.rank_posterior(varying, left)
nr.plot.network(varying, right, color="vary(1)", coordinates=df[["x", "y"]])

# %% [markdown]
# Crime is about twice as frequent in the west as in the north-east. The distance to a school says
# little: its term has a high rank, but the smoothing leaves it one degree of freedom. And the fit
# warns that the counts vary seven times as much as a Poisson distribution allows. A few corners
# have far more crime than their neighbours, which no smooth function can follow.
#
# ## Hot zones
#
# In the model of section 3.2, a corner is either hot, with the rate above, or has one background
# rate. The odds of being hot vary smoothly too. The figures follow Upton's Figures 3-5 and 3-7.

# %%
zones = nr.node_glm(formula, df, similar, family="poisson", smoothing="loop", hot_zone=True).fit()
spread = nr.node_glm(formula, df, similar, family="nb", smoothing="loop").fit()
fits = {"constant": constant, "varying": varying, "hot zones": zones, "negative binomial": spread}
criteria = {name: {"edf": fit.edf, "llf": fit.llf, "aic": fit.aic} for name, fit in fits.items()}
show(pd.DataFrame(criteria).T.rename_axis("model"), digits=1)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
state = zones.zones()
own = state["probability"] * state["hot"] + (1 - state["probability"]) * state["background"]
left.scatter(own, df["crimes"], c=state["probability"], vmin=0, vmax=1, edgecolors="0.3")
left.axline((0, 0), (1, 1), color="grey", linewidth=0.8)
left.set(xlabel="Fitted, given the corner's own count", ylabel="Crimes")
nr.plot.network(zones, right, color="hot", coordinates=df[["x", "y"]])

# %% [markdown]
# Hot zones lower the AIC by almost 300, and in Boston too they fit best. But most of that gain is
# to be had from a negative binomial distribution with a quarter of the degrees of freedom. The hot
# corners lie along a few streets or stand alone, so here the zones mostly take up overdispersion.
# The left panel flatters the model, because a corner's own count decides how hot it is.
#
# ## The posterior
#
# The fit is the posterior's mode. As in Figure 3-4, we set it (solid) beside draws from the
# sampler. Upton's own sampler, which `metric="manifold"` chooses, needs longer for the same.

# %%
posterior = zones.sample(pick(100, 5000))
show(posterior.diagnostics.loc[zones.params.index].rename_axis("parameter"), digits=2)
figure, panels = plt.subplots(1, len(zones.params), figsize=(11, 2.6), layout="constrained")
for ax, (name, mode) in zip(panels, zones.params.items(), strict=True):
    ax.hist(posterior.draws[name], 40, density=True)
    ax.axvline(mode, color="black")
    ax.set(xlabel=name, yticks=[])

# %% [markdown]
# The chains have mixed. Upton finds the mode a reasonable estimate, but ours lies up to two
# standard deviations from the centre of the draws. That is the posterior's shape: a plain
# random-walk Metropolis sampler on the same density gives the same centres. With 48 coefficients
# for 220 corners, most of them without a crime, the joint mode need not be typical. On so few data,
# report the draws.
#
# ## The study of section 3.5
#
# Upton takes 818 corners of Boston, and we a street-like stand-in of that size. Three hot zones of
# 40 corners grow from random points. Inside them the coefficients come from the prior; outside, the
# rate is constant. Counts have the variance $\mu + \mu^2$. Upton does not give the rank, the
# smoothing or the rates. Ours are a rank of 8, a standard deviation of 0.4 for each term, a typical
# hot rate of 6 and a background of 0.5.
#
# Upton's error is $\sum |y - \hat\mu| / \sum y$, at the corners that were fitted. We also hold out
# a tenth of the corners, and take their mean Poisson deviance.

# %%
N, RANK = pick(250, 818), 8


def generate(rng):
    data, g = streets(N, rng)
    g = nr.similarity(g, "length")
    data[["a", "b"]] = rng.normal(size=(N, 2))
    weights = g.to_sparse().toarray()
    laplacian = np.diag(weights.sum(axis=1)) - weights
    basis, eta = np.linalg.eigh(laplacian)[1][:, :RANK], 1.8
    for columns in (basis[:, 1:], data[["a"]].to_numpy() * basis, data[["b"]].to_numpy() * basis):
        prior = np.linalg.inv(columns.T @ laplacian @ columns)
        effect = columns @ np.linalg.cholesky(prior) @ rng.normal(size=len(prior))
        eta = eta + 0.4 * effect / effect.std()
    hot = np.concatenate([around(g, start, N // 20) for start in rng.integers(N, size=3)])
    data["hot"] = data.index.isin(hot)
    data["count"] = rng.negative_binomial(1, 1 / (1 + np.where(data["hot"], np.exp(eta), 0.5)))
    return data.assign(y=data["count"].mask(rng.random(N) < 0.1)), g


def errors(formula, hot_zone=None):
    def estimator(sample):
        data, y = sample[0], sample[0]["y"]
        fit = nr.node_glm(
            formula, *sample, family="poisson", smoothing="loop", hot_zone=hot_zone
        ).fit()
        if not fit.converged:
            return fit
        own = fit.fittedvalues
        if hot_zone:
            state = fit.zones()
            own = (
                state["probability"] * state["hot"]
                + (1 - state["probability"]) * state["background"]
            )
        relative = (y - own).abs().groupby(data["hot"]).sum() / y.groupby(data["hot"]).sum()
        deviance = 2 * special.kl_div(data["count"], fit.fittedvalues)[y.isna()].mean()
        return {"in the zones": relative[True], "outside": relative[False], "held out": deviance}

    return estimator


models = {
    "1, varying intercept": errors("y ~ vary(1)"),
    "2, constant effects": errors("y ~ a + b"),
    "3, varying effects": errors("y ~ vary(1) + vary(a) + vary(b)"),
    "4, with hot zones": errors("y ~ vary(1) + vary(a) + vary(b)", "~ vary(1)"),
}
table, draws = study("Section 3.5", generate, models, quick=2)
measures(table.swaplevel().loc[["in the zones", "outside", "held out"]], "mean", "sd", digits=2)

values = draws["estimate"].unstack("estimator")
figure, panels = plt.subplots(1, 3, figsize=(10, 3.4), layout="constrained")
titles = {"in the zones": "Relative error", "outside": "Relative error", "held out": "Deviance"}
for ax, (where, label) in zip(panels, titles.items(), strict=True):
    ax.boxplot([column.dropna() for _, column in values.loc[where].items()], sym=".")
    ax.set(
        title=where, xlabel="Model", ylabel=label, yscale="log" if label == "Deviance" else "linear"
    )
held = values.loc["held out"]
summary = {"median": held.median(), "share of wins": held.eq(held.min(axis=1), axis=0).mean()}
show(pd.DataFrame(summary).rename_axis("held-out deviance"), digits=2)

# %% [markdown]
# The first two panels are Upton's Figure 3-8, which has no numbers to compare. The chapter's
# findings hold: model 4 is far the best, in the zones and outside, and model 3 gains a little on
# model 1 in the zones.
#
# The column `warned` counts the fits that gave a warning. A Poisson fit should warn of counts that
# vary this much, and all fits are in the figures.
#
# The third panel qualifies those findings. Model 4 uses each corner's own count to judge its state,
# and is then scored on that count. At corners that it has not seen, it is about level with models 1
# and 3. Hot zones describe where crime has been much better than they predict it.

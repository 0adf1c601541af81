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
# # Getting started
#
# Is crime in a neighbourhood related to crime next door, once income and housing values are
# accounted for? The data are the 49 neighbourhoods of Columbus, Ohio, from Anselin's *Spatial
# Econometrics: Methods and Models*. Two neighbourhoods are tied if they touch.

# %%
import matplotlib.pyplot as plt

import netreg as nr

df, g = nr.datasets.columbus()
print(g)
print(df.head())

# %% [markdown]
# ## Is there a network effect?
#
# We begin with a regression that ignores the network, and look at its residuals. Rows are matched
# to nodes by the table's index, so their order does not matter.

# %%
ols = nr.sar("CRIME ~ INC + HOVAL", df, g).fit()
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
nr.plot.network(ols, left, color="residuals", coordinates=["X", "Y"])
nr.plot.moran(ols, right)
print(ols.diagnostics().round(3))

# %% [markdown]
# Neighbours have similar residuals, and Moran's I says that this is no accident. Either crime
# itself spills over (a *lag*), or something that we left out is shared by neighbours (an *error*).
# Each plain LM test reacts to both, so we read the robust LM tests. Allowing for a lag, nothing is
# left of the error; allowing for an error, some evidence for a lag remains. We take the lag model,
#
# $$y = \rho W y + X\beta + e,$$
#
# in which $Wy$ is the mean outcome of each node's neighbours.
#
# ## The lag model

# %%
model = nr.sar("CRIME ~ W(CRIME) + INC + HOVAL", df, g)
lag = model.fit()
print(lag.summary())
print(lag.lr_test(ols))
print(lag.diagnostics().round(3))

# %% [markdown]
# The network effect is 0.40, and no dependence is left in the errors. These are the figures of
# spatialreg's `lagsarlm`. But the fit has also checked its assumptions, and warns that the
# errors' variances differ. That biases rho and makes the standard errors wrong.
#
# ## The robust fit

# %%
robust = model.fit(cov_type="robust")
print(robust.summary())
print(robust.checks()[["pvalue", "term", "shift", "warns"]].round(2))

# %% [markdown]
# The network effect is now 0.46, with an interval from 0.19 to 0.74. The covariates' standard
# errors are much larger, and their effects no longer clear. The second check still shows the
# unequal variances, which this fit allows, and the others find nothing. This is the fit to report.
# If the nodes came in schools or towns, we would use `cov_type="cluster"` with `groups=`.
#
# ## Its rivals
#
# The error model puts the dependence in the errors. The Durbin model adds the neighbours' mean
# income and housing value. The robust fit has no likelihood, so we compare the default fits by
# their AIC, as a rough guide.

# %%
error = nr.sar("CRIME ~ INC + HOVAL", df, g, error="W").fit()
durbin = nr.sar("CRIME ~ W(CRIME) + INC + HOVAL + W(INC) + W(HOVAL)", df, g).fit()
fits = {"OLS": ols, "lag": lag, "error": error, "Durbin": durbin}
print(nr.summary_col(fits | {"lag, robust": robust}, include_r2=False))
print(durbin.lr_test(lag))

# %% [markdown]
# The lag model has the lowest AIC, though with 49 nodes the margins are small.
#
# ## Impacts
#
# The coefficient of income is not its effect. More income in one place lowers its crime, which
# lowers its neighbours', which lowers its own again.

# %%
print(robust.impacts().round(3))

# %% [markdown]
# A thousand dollars more in one neighbourhood means 1.1 fewer crimes in a thousand households
# there: the *direct* impact. The same rise everywhere else adds the *indirect* impact, for a
# *total* of 1.9. With 49 nodes and unequal variances the intervals are wide, and all hold zero.
#
# `predict` answers a more particular question. What if only the five poorest neighbourhoods gained
# five thousand dollars? This reads the model as causal, which the data alone cannot justify.

# %%
poorest = df["INC"].rank() <= 5
change = robust.predict(df.assign(INC=df["INC"] + 5 * poorest)) - robust.predict()
print(change.groupby(poorest.map({True: "the five", False: "the others"})).sum().round(1))
nr.plot.network(robust, color=change.rename("Change in crime"), coordinates=["X", "Y"])

# %% [markdown]
# About two fifths of the fall in crime is in neighbourhoods whose income did not change.
#
# Which neighbourhoods does the model explain least? `augment` returns the fitted values and the
# residuals under the index of the data, so they land on the right rows even if the ids are a
# column.

# %%
print(df[["CRIME"]].join(robust.augment()).sort_values("resid").iloc[[0, -1]].round(1))

# %% [markdown]
# The same formulas fit a million nodes. The guide goes on with [Choosing a
# model](../docs/guide/choosing.md), [Peer effects](../docs/guide/peer_effects.md) and [Tables and
# figures](../docs/guide/reporting.md).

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
# # A panel of state incomes
#
# When a state's income runs ahead of the nation's, how long does the lead last, and do its
# neighbours share it? The data are the income per head in 48 US states from 1929 to 2009, from the
# Bureau of Economic Analysis. Two states are tied if they touch. We measure income in per cent
# above the states' mean of that year, on a log scale, and set the last five years aside.

# %%
import matplotlib.pyplot as plt
import numpy as np

import netreg as nr

df, g = nr.datasets.us_income()
df["y"] = 100 * np.log(df["income"])
df["y"] -= df.groupby("year")["y"].transform("mean")
past, future = df[df["year"] <= 2004], df[df["year"] > 2004]
panel = {"id": "state", "time": "year"}
print(past.head(3))

# %% [markdown]
# ## A static model
#
# The table has a row for each state and year, in any order. The effects of the states take out
# their lasting differences, and those of the years whatever moves all states together.

# %%
static = nr.sar("y ~ W(y) | state + year", past, g, **panel).fit()

# %% [markdown]
# The fit warns that a state's errors are correlated over time. Clusters by state would widen the
# interval to allow for that. But persistence is our question, so we put it into the model.
#
# ## A dynamic model
#
# `lag(y)` is the state's own income a year earlier, and `W(lag(y))` is the mean of its neighbours'.
# The other warning was of variances that differ between the years, so we ask for robust errors.

# %%
model = nr.sar("y ~ W(y) + lag(y) + W(lag(y)) | state + year", past, g, **panel)
dynamic = model.fit(cov_type="robust")
print(dynamic.summary())

# %% [markdown]
# About 91% of a state's own lead is left after a year. Neighbours move together within the year.
# The coefficient of their earlier income is close to -0.58 x 0.91. That is what we would see if a
# state shared its neighbours' new shocks, and not their lasting lead. The largest root says that
# the slowest pattern fades by under 4% a year.
#
# Maximum likelihood with dummies understates the persistence, even with 75 years:

# %%
print(model.fit("qmle").params.round(2))

# %% [markdown]
# ## Forecasts
#
# Given the rows of later years, `predict` goes on from the last year of the fit. No data can give
# the effects of years to come, so it takes the last one, and says so.

# %%
future = future.assign(forecast=dynamic.predict(future[["state", "year"]]).to_numpy())
last = future["state"].map(past[past["year"] == 2004].set_index("state")["y"])
misses = future[["year"]].assign(
    model=future["forecast"] - future["y"], no_change=last - future["y"]
)
print(misses.groupby("year").agg(lambda miss: np.sqrt(np.mean(miss**2))).round(1))

figure, ax = plt.subplots(figsize=(7, 3.5), layout="constrained")
for state in ["Connecticut", "Ohio", "Mississippi"]:
    seen, ahead = (rows[rows["state"] == state] for rows in (df, future))
    (line,) = ax.plot(seen["year"], seen["y"], label=state)
    ax.plot(ahead["year"], ahead["forecast"], "--", color=line.get_color())
ax.set(xlabel="Year; the forecasts are dashed", ylabel="Income above the mean, %")
ax.legend()

# %% [markdown]
# The root mean squared errors are about those of assuming no change, and from the third year on
# they are larger. The model draws each state back to its mean since 1929, although the poor states
# have caught up for good. A fit can describe the short run well and still miss such a trend.
#
# With a covariate, `impacts()` would give its effects in the short and in the long run.
# [Panels](../docs/guide/panels.md) has an example, and the [reference](../docs/reference/panels.md)
# the rules for gaps and for networks that change.

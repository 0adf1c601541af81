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
# # Peer effects in classrooms
#
# Does a pupil score higher when her friends do? Friends share a teacher, so they would look alike
# even if they had no effect on each other. The usual cure, a dummy for each class, brings a bias of
# its own. We simulate a school in which the true peer effect is 0.4, and try three fits.
#
# There are 80 classes of 5 to 15 pupils, and each pupil names three friends in her class.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from support.studies import study

import netreg as nr

rng = np.random.default_rng(1)
room = np.repeat(np.arange(80), rng.integers(5, 16, 80))
pupils = pd.DataFrame({"room": room, "sex": rng.choice(["f", "m"], len(room))})
listed = pupils["room"].reset_index()
pairs = listed.merge(listed, on="room").set_axis(["source", "room", "target"], axis=1)
named = pairs.query("source != target").groupby("source").sample(3, random_state=rng)
g = nr.Network.from_edges(named[["source", "target"]], nodes=pupils.index)


def school_year(rng):
    """Draw earlier grades, teachers whom the analyst does not see, and scores."""
    df = pupils.assign(prior=rng.normal(size=len(room)), teacher=rng.normal(size=80)[room])
    truth = {"prior": 1, "teacher": 1, "W(score)": 0.4}
    formula = "score ~ 0 + W(score) + prior + teacher"
    return df.assign(score=nr.simulate.response(formula, df, g, params=truth, seed=rng))


df = school_year(rng)
print(g)

# %% [markdown]
# ## Without the classes
#
# The first fit ignores the classes, and takes the teachers' effects for those of the friends.

# %%
ignoring = nr.sar("score ~ W(score) + prior", df, g).fit()
print(ignoring.conf_int().round(2))

# %% [markdown]
# ## With a dummy for each class
#
# A factor after the bar has an effect for each of its levels. By maximum likelihood, that is the
# fit with 80 dummies.

# %%
model = nr.sar("score ~ W(score) + prior | room", df, g)
dummies = model.fit("qmle")
print(dummies.conf_int().round(2))

# %% [markdown]
# Now the peer effect is far too small, and the fit warns of it. Each dummy takes out its class's
# mean. A pupil above that mean has classmates who are below it on average, and the likelihood reads
# that as a negative peer effect. More classes would not help, since each brings another dummy.
#
# ## The adjusted fit
#
# The default for absorbed effects subtracts what the dummies add to the likelihood's equation.

# %%
adjusted = model.fit()
print(adjusted.summary())

# %% [markdown]
# One sample cannot show a bias, so we repeat all three fits on many.

# %%
estimators = {
    "without classes": lambda df: nr.sar("score ~ W(score) + prior", df, g).fit(),
    "with dummies": lambda df: nr.sar("score ~ W(score) + prior | room", df, g).fit("qmle"),
    "adjusted": lambda df: nr.sar("score ~ W(score) + prior | room", df, g).fit(),
}
table, draws = study("classrooms", school_year, estimators, {"W(score)": 0.4})
print(table.xs("W(score)", level="term")[["mean", "sd", "coverage", "used"]].round(3))

figure, ax = plt.subplots(figsize=(7, 3), layout="constrained")
for name, own in draws.query("term == 'W(score)'").groupby("estimator", sort=False):
    ax.hist(own["estimate"], np.arange(-0.1, 0.9, 0.02), alpha=0.7, label=name)
ax.axvline(0.4, color="grey", linestyle="--")
ax.set(xlabel="Estimated peer effect; the truth is dashed", ylabel="Samples")
ax.legend()

# %% [markdown]
# Only the adjusted estimates centre on the truth, and only their 95% intervals cover it as often as
# they should. The classes' effects stay out of the summary, but we can have them. They follow the
# teachers' closely.

# %%
effects = adjusted.fixed_effects()["room"]
print(round(effects.corr(df.groupby("room")["teacher"].first()), 2))

# %% [markdown]
# ## Two further questions
#
# Do girls and boys respond differently to their friends? And do the friends' earlier grades matter,
# beyond their present scores? `W(score):C(sex)` gives each sex its own peer effect, and `W(.)` adds
# the friends' mean of each covariate. The simulation has neither.

# %%
wider = nr.sar("score ~ W(score):C(sex) + prior + sex + W(.) | room", df, g).fit(cov_type="robust")
print(wider.tidy().round(2))
print(wider.wald_test("W(score):C(sex)[f] = W(score):C(sex)[m]", scalar=True))

# %% [markdown]
# The two peer effects do not differ. The two lagged covariates are at the edge of significance, and
# we know that to be chance: among several terms without an effect, some will be.
#
# All this works because pupils have different friends within a class. If everybody followed
# everybody in classes of one size, no estimator could find the peer effect, and netreg would say
# so. Nor do the classes' effects mend a choice of friends by traits that we do not see. [Absorbed
# effects](../docs/reference/autoregression.md#absorbed-effects) has the details.

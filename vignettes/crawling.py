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
# # Crawling
#
# Two responses affect each other through a network, $Y = W Y \alpha + X B + E$, and we can afford
# to look at a few hundred nodes. *Crawling subsampling for multivariate spatial autoregression
# model* shows that the edges among those nodes are not enough, and that two more layers are. We
# repeat its Tables 1 to 5.
#
# Each cell of a table is netreg's figure, with the published one in brackets, and is **bold** if
# they differ by more than [Monte Carlo error](../docs/vignettes/index.md). `y1:W(y2)` is the effect
# of the neighbours' second response on a node's first, which is $\alpha_{21}$ there.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from support.followees import completed
from support.studies import pick, study
from support.tables import compare, published

import netreg as nr

N, SIZES = 2000, pick([200], [200, 500])
FORMULA = "cbind(y1, y2) ~ W(y1) + W(y2) + x1 + x2 - 1"
TRUTH = {"y1:W(y1)": 0.3, "y1:W(y2)": -0.2, "y1:x1": -0.5, "y1:x2": 1}
TRUTH |= {"y2:W(y1)": 0, "y2:W(y2)": 0.1, "y2:x1": 1.3, "y2:x2": 0.3}
SIGMA = np.array([[0.4, 0.1], [0.1, 0.6]])


def draw_data(g, rng, errors="normal"):
    x = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], N)
    data = pd.DataFrame(x, columns=["x1", "x2"]).rename_axis("node")
    options = {"params": TRUTH, "scale": SIGMA, "errors": errors, "seed": rng}
    return data.join(nr.simulate.response(FORMULA, data, g, **options))


# %% [markdown]
# ## One crawl

# %%
rng = np.random.default_rng(1)
g = nr.simulate.power_law(N, 2.5, seed=rng)
crawl = nr.crawl(g, size=200, seed=rng)
print(nr.sar(FORMULA, draw_data(g, rng).loc[crawl.needed], crawl).fit().summary())

# %% [markdown]
# ## The experiment
#
# `whole` fits all 2,000 nodes, and `crawl` a simple random sample with its two layers. The other
# three estimators get only the edges among a random sample, a snowball or a Metropolis-Hastings
# walk. In *Crawling subsampling* these grow from one node, a node at a time. Our snowball grows
# from one node in waves, and ten walks run side by side.


# %%
def estimator(size, kind):
    def fit(sample):
        data, g, seed = sample
        if kind != "whole":
            design, starts = "srs" if kind == "crawl" else kind, 1 if kind == "snowball" else 10
            g = nr.crawl(g, size=size, design=design, starts=starts, seed=seed)
        if kind not in ("whole", "crawl"):
            data, g = data.loc[g.sampled], g.induced()
        return nr.sar(FORMULA, data, g).fit()

    return fit


def experiment(label, draw_network, kinds=("crawl",), errors="normal"):
    def generate(rng):
        g = draw_network(rng)
        return draw_data(g, rng, errors), g, int(rng.integers(2**32))

    keys = [(N, "whole"), *((size, kind) for size in SIZES for kind in kinds)]
    estimators = {f"{kind} {size}": estimator(size, kind) for size, kind in keys}
    table, _ = study(label, generate, estimators, TRUTH, quick=3)
    return pd.concat(
        {(n, kind): table.loc[f"{kind} {n}"] for n, kind in keys}, names=["size", "estimator"]
    )


def report(ours, number, kinds=("whole", "crawl")):
    paper = published("crawling", number, ["size", "estimator", "term"])
    compare(ours, paper[paper.index.isin(kinds, level="estimator")], replications=500)


def dyads(rng):
    return nr.simulate.dyad_independence(N, 20 / N, 0.5 * N**-0.8, seed=rng)


def blocks(rng):
    return nr.simulate.blocks(N, 100, within=0.9 / N, between=0.3 / N, seed=rng)


def power_law(rng):
    return nr.simulate.power_law(N, 2.5, seed=rng)


BASELINES = ("srs", "snowball", "mhrw")
found = {1: experiment("dyads", dyads, ("crawl", *BASELINES))}

# %% [markdown]
# ## Table 1: dyad independence

# %%
report(found[1], 1)

# %% [markdown]
# All figures agree. A tenth of the nodes give estimates without bias, whose intervals cover.
#
# ## Table 2: blocks

# %%
report(experiment("blocks as printed", blocks, kinds=()), 2)

# %% [markdown]
# With the printed probabilities, our errors for the network effects are nearly twice the published
# ones. Such a network has 0.3 edges a node, and three nodes in four follow nobody. *Crawling
# subsampling* does not say what it does with those. A common habit is to give each of them one node
# to follow, so we try that.


# %%
def completed_blocks(rng):
    return completed(blocks(rng), rng)


found[2] = experiment("completed blocks", completed_blocks, ("crawl", *BASELINES))
report(found[2], 2)

# %% [markdown]
# That is much nearer, and the published network is probably of this kind. It is not quite ours: the
# errors of the effects between the two responses are up to a quarter smaller here, and one bias
# differs by 0.004. We did not search further for its rule.
#
# ## Table 3: a power law

# %%
found[3] = experiment("power law", power_law, ("crawl", *BASELINES))
report(found[3], 3)

# %% [markdown]
# All figures agree.
#
# ## The baselines of Tables 1 to 3

# %%
names = {1: "dyads", 2: "blocks", 3: "power law"}
figure, panels = plt.subplots(
    1, 3, figsize=(10, 3.6), sharex=True, sharey=True, layout="constrained"
)
for ax, (number, ours) in zip(panels, found.items(), strict=True):
    report(ours, number, BASELINES)
    paper = published("crawling", number, ["size", "estimator", "term"])
    rows = ours.xs("y1:W(y1)", level="term")
    labels = [f"{kind}, {size:,}" for size, kind in rows.index]
    printed = paper.xs("y1:W(y1)", level="term").loc[rows.index, "bias"].astype(float)
    ax.axvline(0, color="grey", linewidth=0.8)
    ax.errorbar(rows["bias"], labels, xerr=2 * rows["bias_mcse"], fmt="o", label="netreg")
    ax.plot(printed, labels, "x", color="black", label="the paper")
    ax.set(title=names[number], xlabel="Bias of y1:W(y1), which is 0.3")
panels[0].invert_yaxis()
panels[1].legend()

# %% [markdown]
# The lesson is that of *Crawling subsampling*: without the two layers, the network effects shrink
# towards zero and the intervals miss. But the sizes of the biases disagree, and it does not say
# which edges and weights its baselines keep. Ours keep the edges inside the sample and normalise
# those, and their biases are what that must give:
#
# - **Dyads.** A node keeps a share $f$ of its many neighbours. Their mean is a noisy version of the
#   true lag, which shrinks the effect to about $f$ times its size. For $f = 0.1$ and $0.25$, that
#   is a bias of $-0.27$ and $-0.23$, as we find. The published ones need twice these shares.
# - **Blocks.** Nearly every node follows exactly one other. Its lag is then either whole or absent,
#   which costs precision and causes no bias. The published table has one.
# - **Power law.** The biases are alike in size. For the covariates, the published errors are up to
#   0.9 where the other cells have 0.06, which points to a few fits that diverged. None of ours did.
#
# ## Tables 4 and 5: heavy tails
#
# The errors now follow a t distribution with five degrees of freedom, and by the published text
# have the same covariance as before.


# %%
def student(variance):
    def errors(rng, shape):
        return rng.normal(size=shape) * np.sqrt(3 * variance / rng.chisquare(5, (shape[0], 1)))

    return errors


keys = ["network", "size", "estimator", "term"]
ours = experiment("power law, t as printed", power_law, kinds=(), errors=student(1))
compare(pd.concat({"power law": ours}), published("crawling", 5, keys), replications=500)

# %% [markdown]
# Our errors are too small, for the covariates by about $\sqrt{3/5}$. A t distribution with the
# *scale matrix* $\Sigma$ has the covariance $5\Sigma/3$, so that is what its authors must have
# drawn. We do the same.

# %%
networks = {"dyads": dyads, "blocks": completed_blocks, "power law": power_law}
heavy = pd.concat(
    {name: experiment(f"{name}, t", draw, errors=student(5 / 3)) for name, draw in networks.items()}
)
compare(heavy, published("crawling", 4, keys), replications=500)
compare(heavy, published("crawling", 5, keys), replications=500)

# %% [markdown]
# Both tables now agree, with two kinds of exception. The blocks differ as they did in Table 2. For
# `y1:W(y1)` on the dyads, the published errors were 5% to 9% above ours in Table 1, within chance.
# Here our samples also happen to vary 4% to 8% less than their standard errors say, and the two
# gaps add up. Heavy tails cost precision, and leave the coverage as it was.

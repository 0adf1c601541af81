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
# # Least squares
#
# Huang, Lan, Zhang and Wang, *Least squares estimation of spatial autoregressive models for
# large-scale social networks*, predict each outcome from all the others and minimise the squared
# errors. That needs no determinant, and it works on a sample of the network. We repeat their Tables
# 1 to 6, and their analysis of Sina Weibo on a simulated stand-in.
#
# Each cell of a table is netreg's figure, with the published one in brackets, and is **bold** if
# they differ by more than [Monte Carlo error](../docs/vignettes/index.md). `se` is the mean
# standard error, `sd` the spread of the estimates, and `rejection` the rate at which $\rho = 0$ is
# rejected.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import Delaunay
from support.followees import completed
from support.studies import pick, study
from support.tables import compare, published, show

import netreg as nr

# %% [markdown]
# ## Four networks
#
# The model is $y = \rho W y + e$. Two of the networks of Huang et al. do not have the density that
# they report for them, and we follow the density:
#
# - In Example 1, each one-way tie has the probability $2.5/n$ in place of the printed $5/n$.
# - Example 4 has cliques of 13 in place of a degree of 10. We leave out the few nodes left over.
#
# One network and one sample serve both values of $\rho$, with a response for each.

# %%
EXAMPLES = {
    1: lambda n, rng: nr.simulate.dyad_independence(n, 0.5 / n, 2.5 / n, seed=rng),
    2: lambda n, rng: nr.simulate.blocks(n, 20, within=20 / n, between=2 / n, seed=rng),
    3: lambda n, rng: nr.simulate.power_law(n, 2, seed=rng),
    4: lambda n, rng: nr.simulate.cliques(n - n % 13, 13),
}
RHO = {"W(null)": 0.0, "W(y)": 0.2}


def responses(g, rng):
    y = nr.simulate.response("y ~ W(y) - 1", None, g, params={"W(y)": 0.2}, seed=rng)
    return y.to_frame().assign(null=rng.normal(size=len(y))).rename_axis("node")


def lse(response, data, network):
    return nr.sar(f"{response} ~ W({response}) - 1", data, network).fit("lse")


def by_rho(tables, keys):
    """Join studies, and label each row by its true rho."""
    table = pd.concat(tables, names=keys).rename(columns={"truth": "rho"})
    return table.set_index("rho", append=True).droplevel("term")


# %% [markdown]
# ## Table 1: the whole network


# %%
def whole_networks(examples, sizes, name="Example"):
    tables, estimators = {}, {y: lambda sample, y=y: lse(y, *sample) for y in ("null", "y")}
    for example, draw in examples.items():
        for n in sizes:

            def generate(rng, draw=draw, n=n):
                g = draw(n, rng)
                return responses(g, rng), g

            tables[example, n], _ = study(
                f"{name} {example}, n = {n}", generate, estimators, RHO, 3
            )
    ours = by_rho(tables, ["example", "n"]).droplevel("estimator")
    compare(ours, published("huang", 1, ["example", "n", "rho"]), replications=1000)


whole_networks(EXAMPLES, pick([2000], [2000, 5000, 10_000, 20_000]))

# %% [markdown]
# The biases and the rejection rates all agree. The standard errors differ a little in two places.
#
# In Example 4 at $\rho = 0.2$, ours are 5% smaller. For cliques of 13 the asymptotic variance has a
# closed form, from their two eigenvalues, and gives 0.0445 at $n = 2000$, as we find. Huang et al.
# describe this network in two ways that exclude each other, and we could not find one that gives
# their figure.
#
# In Examples 1 and 2, ours are up to 10% larger, and once so is the spread. One node in twenty
# follows nobody there, and Huang et al. do not say what they do with those. Let each follow one
# other:

# %%
filled = {k: lambda n, rng, k=k: completed(EXAMPLES[k](n, rng), rng) for k in (1, 2)}
whole_networks(filled, pick([2000], [2000, 5000]), "Completed example")

# %% [markdown]
# Now nearly all agree, so Huang et al. probably did the same. We keep to the networks as they
# describe them, and will meet this small gap again in Tables 3, 4 and 6.
#
# ## Table 2: against maximum likelihood
#
# The network is many copies of Columbus, with neighbours "based on the latitude and longitude". The
# Delaunay triangulation of the districts' centres has 270 directed edges, which is Huang et al.'s
# density. Huang et al. also time a MATLAB approximation of the likelihood, which we leave out.

# %%
starts, neighbours = Delaunay(nr.datasets.columbus()[0][["X", "Y"]]).vertex_neighbor_vertices
columbus = sparse.csr_array((np.ones(len(neighbours)), neighbours, starts))


def copies(n):
    edges = sparse.block_diag([columbus] * (n // 49), "coo")
    return nr.Network.from_edges(pd.DataFrame({"source": edges.row, "target": edges.col}), range(n))


def qmle(data, network):
    return nr.sar("y ~ W(y) - 1", data, network).fit("qmle")


tables = {}
for n in pick([245], [245, 490, 2450, 4900]):
    g = copies(n)
    estimators = {"qmle": lambda sample: qmle(*sample), "lse": lambda sample: lse("y", *sample)}
    tables[n], _ = study(
        f"Columbus, n = {n}", lambda rng, g=g: (responses(g, rng), g), estimators, {"W(y)": 0.2}
    )
ours = by_rho(tables, ["n"]).swaplevel(0, 1).droplevel("rho")
compare(ours, published("huang", 2, ["estimator", "n"]), replications=500)

# %% [markdown]
# All figures agree. Least squares loses only 1% to 3% of the likelihood's precision.
#
# ## Tables 3 and 4: a sample of 20,000 nodes
#
# `nr.crawl` draws `n` nodes, and collects their followers and everyone whom any of these follow.
# Table 3 has simple random samples, and Table 4 snowballs from ten nodes.

# %%
sizes, tables = pick([2000], [2000, 5000, 10_000]), {}
plans = [(design, n) for design in ("srs", "snowball") for n in sizes]
for example in (1, 2, 3):

    def generate(rng, example=example):
        g = EXAMPLES[example](20_000, rng)
        return responses(g, rng), {
            (d, n): nr.crawl(g, size=n, design=d, seed=rng) for d, n in plans
        }

    estimators = {
        f"{d} {n} {y}": lambda sample, key=(d, n), y=y: lse(y, sample[0], sample[1][key])
        for d, n in plans
        for y in ("null", "y")
    }
    table, _ = study(f"Samples of example {example}", generate, estimators, RHO, 3)
    tables |= {(d, example, n): table.loc[[f"{d} {n} null", f"{d} {n} y"]] for d, n in plans}
sampled = by_rho(tables, ["design", "example", "n"]).droplevel("estimator")
compare(sampled.loc["srs"], published("huang", 3, ["example", "n", "rho"]), replications=1000)

# %% [markdown]
# Examples 1 and 2 agree but for the gap of Table 1. Huang et al.'s rows for Example 3 cannot be
# right. Those for $\rho = 0.2$ repeat their Table 1. Those for $\rho = 0$ give a sample of 10,000
# nodes a smaller error, 0.012, than all 20,000 have in Table 1.

# %%
compare(sampled.loc["snowball"], published("huang", 4, ["example", "n", "rho"]), replications=1000)

# %% [markdown]
# In Example 3 our small snowballs are more precise than those of Huang et al., since they soon
# reach the hubs. Their figures there look like those of simple random samples. Here they are beside
# ours of Table 3:

# %%
exchanged = published("huang", 4, ["example", "n", "rho"]).loc[[3]]
compare(sampled.loc["srs"], exchanged, replications=1000)

# %% [markdown]
# So the rows of Example 3 seem to have slipped from one table to the other.
#
# ## Table 5: a sample taken for the whole
#
# From 200 copies of Columbus we draw `n` nodes. Maximum likelihood gets the edges among them,
# without the isolates. Least squares gets the crawl.


# %%
def induced(data, crawl):
    matrix = crawl.induced().to_sparse()
    tied = np.flatnonzero(matrix.sum(axis=1))
    return qmle(data.loc[crawl.sampled[tied]].reset_index(drop=True), matrix[tied][:, tied])


g, tables, draws = copies(9800), {}, {}
estimators = {"qmle": lambda sample: induced(*sample), "lse": lambda sample: lse("y", *sample)}
for n in pick([1000], [1000, 2000, 5000]):
    tables[n], draws[n] = study(
        f"Sample of Columbus, n = {n}",
        lambda rng, n=n, g=g: (responses(g, rng), nr.crawl(g, size=n, seed=rng)),
        estimators,
        {"W(y)": 0.2},
    )
ours = by_rho(tables, ["n"]).swaplevel(0, 1).droplevel("rho")
compare(ours, published("huang", 5, ["estimator", "n"]), replications=500)

figure, ax = plt.subplots(figsize=(7, 3.2), layout="constrained")
for name, label in {
    "qmle": "likelihood, on the subgraph",
    "lse": "least squares, on the crawl",
}.items():
    ax.hist(draws[1000].loc[name, "estimate"], np.linspace(-0.1, 0.35, 46), alpha=0.7, label=label)
ax.axvline(0.2, color="black", label="truth")
ax.set(xlabel="Estimate of rho from 1,000 sampled nodes", ylabel="Replications")
ax.legend(fontsize="small")

# %% [markdown]
# Likelihood on the subgraph loses half to three quarters of the effect, and least squares on the
# crawl none. The one bold figure is chance: carried on for 1,500 more replications, the same study
# has a bias of 0.0005, with a Monte Carlo error of 0.001.
#
# ## Table 6: two networks
#
# Huang et al. say that the first network is that of Example 3, and the second that of Example 2.


# %%
def two_networks(first, sizes):
    truth, tables = {"A(null)": 0, "B(null)": 0.2, "A(y)": 0.1, "B(y)": 0.2}, {}
    formulas = {y: f"{y} ~ A({y}) + B({y}) - 1" for y in ("null", "y")}

    def generate(rng, n):
        networks, data = {"A": EXAMPLES[first](n, rng), "B": EXAMPLES[2](n, rng)}, {}
        for y, formula in formulas.items():
            params = {term: truth[term] for term in (f"A({y})", f"B({y})")}
            data[y] = nr.simulate.response(formula, None, networks, params=params, seed=rng)
        return pd.DataFrame(data), networks

    estimators = {
        f"first at {truth[f'A({y})']}": lambda sample, f=formula: nr.sar(f, *sample).fit("lse")
        for y, formula in formulas.items()
    }
    for n in sizes:
        label = f"Examples {first} and 2, n = {n}"
        tables[n], _ = study(label, lambda rng, n=n: generate(rng, n), estimators, truth, 3)
    paper = published("huang", 6, ["estimator", "n", "rho"])
    compare(by_rho(tables, ["n"]).swaplevel(0, 1), paper, replications=1000)


two_networks(3, pick([2000], [2000, 5000, 10_000, 20_000]))

# %% [markdown]
# The first network's standard errors are far from the published ones. Ours are those of Example 3
# in Table 1, as they should be, and theirs are those of Example 1. So we try Example 1:

# %%
two_networks(1, pick([2000], [2000, 5000]))

# %% [markdown]
# That is Huang et al.'s design, up to the gap of Table 1, which also costs some power. One
# difference remains: Huang et al.'s estimate for the second network is 0.005 too low at every $n$,
# which at 20,000 nodes is half a standard error. A consistent estimator cannot keep a bias, and
# ours has none.
#
# ## Section 3.6, on a stand-in
#
# The Weibo data are not public. Our stand-in has their 557,818 users, and on average their 535,408
# mutual and 425,583 one-way ties, placed at random. Its activity follows Huang et al.'s fit with
# two networks, so that fit is put in by hand, and only its precision can be compared.

# %%
n = 557_818
pairs = n * (n - 1) / 2
weibo = nr.simulate.dyad_independence(n, 535_408 / pairs, 425_583 / pairs / 2, seed=1)
ties = dict(zip(["friends", "fans"], weibo.split_mutual(), strict=True))
formula, truth = "y ~ friends(y) + fans(y) - 1", {"friends(y)": 0.115, "fans(y)": 0.061}
users = nr.simulate.response(formula, None, ties, params=truth, seed=1).to_frame()
users = (users / users.std()).rename_axis("user")

one, two = lse("y", users, weibo), nr.sar(formula, users, ties).fit("lse")
fits = pd.concat([one.tidy(), two.tidy()]).set_index("term")[["estimate", "se"]]
show(fits.assign(paper=["0.125 (0.0014)", "0.115 (0.0013)", "0.061 (0.0012)"]), digits=4)
print(two.t_test("friends(y) = fans(y)"))

fans = ties["fans"].to_sparse()
either_way = nr.sar(formula, users, ties | {"fans": fans + fans.T}).fit("lse")
print(f"With one-way ties counted at both ends: se {either_way.bse['fans(y)']:.4f}")

# %% [markdown]
# The standard errors are near the published ones, though real ties are not placed at random. That
# of the fans is the exception. Huang et al.'s definition of that network can be read as counting a
# one-way tie at both of its ends, which brings ours close too. Friends matter more than fans, as we
# put in.
#
# Last, Huang et al. take the whole network's estimate as the truth, and sample from it. This is
# their Table 7.

# %%
rho, tables = one.params["W(y)"], {}
for size in pick([2000], [2000, 5000, 10_000, 20_000]):
    tables[size], _ = study(
        f"Sample of the stand-in, n = {size}",
        lambda rng, size=size: nr.crawl(weibo, size=size, seed=rng),
        lambda crawl: lse("y", users, crawl),
        {"W(y)": rho},
        3,
    )
ours = pd.concat(tables, names=["n"]).droplevel(["estimator", "term"])
compare(ours, published("huang", 7, ["n"]), replications=1000)

# %% [markdown]
# Our standard errors are up to a tenth larger, as on the whole stand-in. The conclusion is the
# same: 2,000 users, or 0.4% of the network, are enough to find the effect every time.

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
# # A GLM for the ties
#
# In Upton's chapter "A Graph Generalized Linear Model", every pair of nodes is an observation, and
# its tie is the response. The fit never lists the pairs. We repeat the chapter's Table 4.1 and
# Figures 4-1 and 4-2, and fit its four further examples to networks whose truth we know. Then we go
# beyond that chapter, to reciprocity, a two-mode network and goodness of fit.

# %%
import time
import tracemalloc

import igraph
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit
from support.studies import kept, pick, study
from support.tables import measures, show

import netreg as nr

# %% [markdown]
# ## Table 4.1: Bernoulli graphs
#
# With `g ~ 1` the intercept is the logit of the density. Upton's last row is printed with 20,000
# nodes, but its partner and its cost show that it has 50,000. The chapter's seconds and gigabytes
# are those of Upton's R package on another machine; ours are those of the fit, beyond the network
# itself.


# %%
def bernoulli(n, p):
    g = nr.simulate.erdos_renyi(n, p, directed=False, seed=1)
    tracemalloc.start()
    nr.gglm("g ~ 1", network=g).fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    start = time.perf_counter()
    fit = nr.gglm("g ~ 1", network=g).fit()
    seconds = time.perf_counter() - start
    return g.n_edges, f"{fit.params.item():.4f} ± {fit.bse.item():.4f}", seconds, peak / 1e9


published = {
    (10_000, 0.05): ("-2.944", 69.23, 0.23),
    (10_000, 0.2): ("-1.386", 45.51, 0.66),
    (20_000, 0.05): ("-2.944", 302.95, 0.47),
    (20_000, 0.2): ("-1.386", 284.48, 1.70),
    (50_000, 0.05): ("-2.944", 2087.53, 4.72),
}
rows = [
    (*key, *kept(f"Bernoulli {key}", lambda key=key: bernoulli(*key)), *published[key])
    for key in pick(list(published)[:1], published)
]
columns = ["n", "p", "edges", "intercept", "seconds", "GB", "Upton", "its seconds", "its GB"]
show(pd.DataFrame(rows, columns=columns).set_index(["n", "p"]), digits=2)

# %% [markdown]
# Every intercept is within its sampling error of Upton's, and of the true logit.
#
# ## Figure 4-1: pooling equal nodes
#
# Twelve nodes are in four communities. Nodes of one community look alike to the model, so the 66
# pairs of nodes pool into 10 pairs of classes. Upton lists six of these, which fix our graph's
# counts there; we chose the other edges.

# %%
within = [(0, 1), (0, 2), (1, 2), (2, 3), (4, 5), (6, 7), (7, 8), (9, 10), (10, 11)]
g = igraph.Graph(
    [*within, (3, 4), (0, 6), (8, 9), (7, 9)], vertex_attrs={"z": list("AAAABBCCCDDD")}
)
model = nr.gglm("g ~ node.factor(z, '*')")
pairs = model.composition().pairs
pairs.index = pd.Index(["ABCD"[a] + "ABCD"[b] for a, b in pairs[["source", "target"]].to_numpy()])
printed = {"AA": "6, 4", "AB": "8, 1", "AC": "12, 1", "AD": "12, 0", "CD": "9, 2", "DD": "3, 2"}
show(pairs[["n_pairs", "n_ties"]].assign(Upton=pd.Series(printed)).rename_axis("classes"))
nr.plot.composition(model)

# %% [markdown]
# ## Figure 4-2: the beta model
#
# Each node has its own propensity to form ties. The degrees are sufficient, so any graph with
# Upton's degrees gives its estimates.

# %%
degrees = [3, 4, 1, 5, 1, 5, 4, 2, 1, 2]
g = igraph.Graph.Realize_Degree_Sequence(degrees)
beta = nr.gglm("g ~ node.factor(1:n, '+') - 1").fit().params
printed = [-0.35, 0.45, -2.16, 1.12, -2.16, 1.12, 0.45, -1.17, -2.16, -1.17]
nodes = pd.RangeIndex(1, 11, name="node")
show(
    pd.DataFrame({"degree": degrees, "netreg": beta.to_numpy(), "Upton": printed}, nodes), digits=2
)

# %% [markdown]
# All ten agree to the printed digits.
#
# ## Communities
#
# Upton fits a coefficient for each of 993 categories of 334,187 Amazon products. Our stand-in has
# that size under `--full`. Each community has its own density, and a few edges cross.

# %%
rng, (n, k) = np.random.default_rng(1), pick((20_000, 60), (334_187, 993))
sizes = 50 + rng.multinomial(n - 50 * k, rng.dirichlet(np.ones(k)))
density, across = rng.uniform(2, 8, k) / sizes, 1 / n
z = np.repeat(np.arange(k), sizes)
blocks = [
    nr.simulate.erdos_renyi(m, p, directed=False, seed=rng)
    for m, p in zip(sizes, density, strict=True)
]
inside = sparse.block_diag([block.to_sparse() for block in blocks])
source, target = nr.simulate.erdos_renyi(n, across, directed=False, seed=rng).to_sparse().nonzero()
g = inside + sparse.coo_array((z[source] != z[target], (source, target)), (n, n))

fit = nr.gglm("g ~ node.factor(z, '*')", pd.DataFrame({"z": z}), g).fit()
truth = np.log(density / (1 - density)) - np.log(across / (1 - across))
lower, upper = fit.conf_int().to_numpy()[1:].T
print(f"{fit.nobs:,} pairs of nodes were fitted as {fit.pairs_visited:,} pairs of classes.")
print(f"{np.mean((lower < truth) & (truth < upper)):.1%} of the {k} intervals hold the truth.")
ax = nr.plot.coefficients(fit, terms=fit.params.index[1:11])
ax.plot(truth[:10], range(10), "x", color="black", label="truth")
ax.set_xlim(truth[:10].min() - 0.5, truth[:10].max() + 0.5)
ax.legend()

# %% [markdown]
# ## Three more structures
#
# Upton gives formulas for the next examples, and no figures. We draw 200 nodes from each model many
# times, and check that the estimates centre on the truth and that the intervals cover it.

# %%
N = 200
i, j = np.triu_indices(N, 1)


def check(label, fit, truth, draw):
    def generate(rng):
        data, values = draw(rng)
        edges = pd.DataFrame({"source": i, "target": j, "weight": values})[values > 0]
        return data, nr.Network.from_edges(edges, data.index, directed=False)

    table, _ = study(label, generate, fit, truth)
    measures(table.droplevel("estimator"), "bias", "sd", "se", "coverage")


# %% [markdown]
# ### Core and periphery
#
# Against a pair with one end in each, the core is dense and the periphery sparse.


# %%
def core_periphery(rng):
    core = np.arange(N) < 40
    eta = -3 + 2 * (core[i] & core[j]) - 1.5 * (~core[i] & ~core[j])
    return pd.DataFrame({"z": np.where(core, "core", "edge")}), rng.binomial(1, expit(eta))


def fit_core(sample):
    return nr.gglm("g ~ node.factor(z, '*')", *sample).fit()


truth = {"Intercept": -3, "node.factor(z, '*')[core]": 2, "node.factor(z, '*')[edge]": -1.5}
check("Core and periphery", fit_core, truth, core_periphery)

# %% [markdown]
# ### A small world
#
# Nodes stand on a ring. Most ties join nodes at most three steps apart, and a few are shortcuts.
# Any function of the two ends can be a term.


# %%
def near(a, b):
    return np.minimum(abs(a - b), N - abs(a - b)) <= 3


def small_world(rng):
    return pd.DataFrame({"place": np.arange(N)}), rng.binomial(1, expit(-5.5 + 7 * near(i, j)))


def fit_ring(sample, near=near):
    return nr.gglm("g ~ node(place, near)", *sample).fit()


check("Small world", fit_ring, {"Intercept": -5.5, "node(place, near)": 7}, small_world)

# %% [markdown]
# ### Zero-inflated counts
#
# In the block model of section 4.3.2, a tie must be possible before it has a count. Both parts
# depend on being in the core (`z`), on sharing one of two communities (`s`), and on a further trait
# (`u`). The formula after the bar is that of a possible tie.

# %%
terms = "node.factor(z, '+') + node.factor(s, '*') + node.factor(u, '+')"
names = ["Intercept", "node.factor(z, '+')[T.1]", *(f"node.factor(s, '*')[{s}]" for s in (0, 1))]
names.append("node.factor(u, '+')[T.1]")
rate, possible = np.array([0.3, 0.4, 0.5, 0.3, -0.2]), np.array([-2.5, 0.6, 1.2, 0.8, 0.3])


def inflated(rng):
    z, s, u = rng.binomial(1, [0.25, 0.5, 0.5], (N, 3)).T
    x = np.column_stack([1 + 0 * i, z[i] + z[j], (1 - s[i]) * (1 - s[j]), s[i] * s[j], u[i] + u[j]])
    counts = rng.binomial(1, expit(x @ possible)) * rng.poisson(np.exp(x @ rate))
    return pd.DataFrame({"z": z, "s": s, "u": u}), counts


def fit_counts(sample):
    return nr.gglm(f"g ~ {terms} | {terms}", *sample, family="poisson").fit()


truth = pd.concat([pd.Series(rate, names), pd.Series(possible, names).add_prefix("tie:")])
check("Zero inflation", fit_counts, truth, inflated)

# %% [markdown]
# In all three, the biases are a small part of a standard error, and the coverage is within Monte
# Carlo error of 95%. The zero-inflated fit tells a missing tie from a count of zero, although the
# data record both alike.
#
# ## Reciprocity
#
# In a directed network, a tie is far likelier if it is reciprocated. The term `mutual` measures
# that as a log odds ratio, and the likelihood stays exact. We draw 200 pupils in four classes, who
# name classmates more often, and give each unordered pair one of its four states.

# %%
rng = np.random.default_rng(1)
pupils = pd.DataFrame({"room": np.arange(N) % 4})
odds = np.exp(-4.5 + 1.5 * (i % 4 == j % 4))
weights = np.column_stack([np.ones(len(i)), odds, odds, odds**2 * np.exp(3)])
state = rng.multinomial(1, weights / weights.sum(axis=1, keepdims=True)).argmax(axis=1)
named = np.vstack([np.column_stack([i, j])[state % 2 == 1], np.column_stack([j, i])[state > 1]])
friends = nr.Network.from_edges(named, pupils.index, directed=True)

plain = nr.gglm("friends ~ node.match(room)", pupils).fit()
both = nr.gglm("friends ~ node.match(room) + mutual", pupils).fit()
print(both.summary())
print(plain.score_test("~ mutual"))

# %% [markdown]
# The fit without `mutual` warns that the two directions of a pair go together. With it, the
# estimates are close to the true -4.5, 1.5 and 3: a tie in return multiplies the odds by about 20.
#
# ## Two modes
#
# Davis, Gardner and Gardner recorded which of 14 events each of 18 women attended. Only the 252
# pairs of a woman and an event can have a tie, and this network declares that. For one that does
# not, write `pairs="between(mode)"`. The women are the senders, and the events the receivers.

# %%
nodes, attended = nr.datasets.davis()
density = nr.gglm("attended ~ 1", nodes).fit()
effects = nr.gglm("attended ~ 1", nodes, absorb="sender(C(id)) + receiver(C(id))").fit()
print(f"{density.nobs} pairs, of which {expit(density.params.item()):.1%} have a tie.")
print(f"The effects lower the deviance from {effects.null_deviance:.1f} to {effects.deviance:.1f}.")
show(effects.fixed_effects()["receiver(C(id))"].nlargest(3).rename_axis("event").to_frame())

# %% [markdown]
# The events differ more than one density allows, which the first fit's warning says. The second is
# a Rasch model, in which each woman and each event has an effect. An event's effect is its log odds
# of being attended, against the first event.
#
# ## Goodness of fit
#
# A model of independent pairs cannot make triangles beyond those that its terms imply. `gof()`
# draws 100 networks from the fit, and counts their degrees, shared partners and distances.

# %%
members, club = nr.datasets.karate()
judged = nr.gglm("club ~ node.match(side)", members.rename(columns={"club": "side"})).fit().gof()
show(judged.table.loc["shared partners"].head(4).rename(index=int), digits=2)
nr.plot.gof(judged)

# %% [markdown]
# The observed counts should lie in the grey band. In Zachary's karate club they do not: too few
# ties have no shared partner, and the two leaders have degrees that the model never gives. Node
# effects would mend the degrees. For the triangles that remain, use an ERGM.

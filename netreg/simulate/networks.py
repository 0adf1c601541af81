"""The random networks of the papers, each at the cost of its edges. Nodes are labelled 0..n-1."""

from numbers import Real

import numpy as np
import pandas as pd

from netreg.errors import NetworkError, check_count
from netreg.network.core import Network
from netreg.network.ties import EdgeList, assemble
from netreg.numerics.arrays import Array, Seed, generator

_MAX_EDGES = 10**9


def erdos_renyi(n: int, p: float, *, directed: bool = True, seed: Seed) -> Network:
    """Draw each possible edge independently with probability p.

    Examples
    --------
    >>> import netreg as nr
    >>> nr.simulate.erdos_renyi(1000, 5 / 1000, seed=1).n_nodes
    1000
    """
    check_count("n", n, 2, NetworkError)
    _check_probabilities(p=p)
    rng = generator(seed, "erdos_renyi")
    source, target = _within_blocks(np.array([n]), p, rng)
    return _network(source, target, n, directed)


def dyad_independence(n: int, mutual: float, one_way: float, *, seed: Seed) -> Network:
    """Draw each pair's state independently, as in Holland and Leinhardt's model.

    Parameters
    ----------
    n : int
    mutual : float
        The probability that both follow each other.
    one_way : float
        The probability of each of the two one-way states.
    seed : int or Generator

    Examples
    --------
    >>> import netreg as nr
    >>> nr.simulate.dyad_independence(2000, mutual=0.5 / 2000, one_way=2.5 / 2000, seed=1).directed
    True
    """
    check_count("n", n, 2, NetworkError)
    _check_probabilities(mutual=mutual, one_way=one_way)
    tied = mutual + 2 * one_way
    _check_probabilities(**{"mutual + 2 * one_way": tied})
    rng = generator(seed, "dyad_independence")
    first, second = _within_blocks(np.array([n]), tied, rng)
    first, second = first[first < second], second[first < second]
    state = rng.uniform(0, tied, len(first))
    forward, backward = state < mutual + one_way, state >= one_way
    source = np.concatenate([first[forward], second[backward]])
    return _network(source, np.concatenate([second[forward], first[backward]]), n)


def blocks(
    n: int, n_blocks: int, within: float, between: float, *, directed: bool = True, seed: Seed
) -> Network:
    """Draw a stochastic block model, whose nodes join equally likely blocks at random.

    A formula with ``data=None`` finds each node's block in the vertex attribute ``block``.

    Parameters
    ----------
    n, n_blocks : int
    within, between : float
        The probability of an edge inside a block, and from one block to another.
    directed : bool
    seed : int or Generator

    Examples
    --------
    >>> import netreg as nr
    >>> nr.simulate.blocks(2000, 20, within=20 / 2000, between=2 / 2000, seed=1).n_nodes
    2000
    """
    check_count("n", n, 2, NetworkError)
    check_count("n_blocks", n_blocks, 1, NetworkError)
    _check_probabilities(within=within, between=between)
    rng = generator(seed, "blocks")
    block = rng.integers(n_blocks, size=n)
    members, sizes = np.argsort(block, kind="stable"), np.bincount(block)
    inside, across = _within_blocks(sizes, within, rng), _between_blocks(sizes, between, rng)
    source, target = (members[np.concatenate(ends)] for ends in zip(inside, across, strict=True))
    return _network(source, target, n, directed, block=block)


def power_law(n: int, exponent: float, *, seed: Seed) -> Network:
    """Give each node k random followers, with P(k) proportional to k^-exponent on 1..n-1.

    Examples
    --------
    >>> import netreg as nr
    >>> nr.simulate.power_law(1000, 2.5, seed=1).n_isolates
    0
    """
    check_count("n", n, 2, NetworkError)
    if not isinstance(exponent, Real) or not exponent > 1:
        raise NetworkError(f"exponent={exponent!r} must be a number above 1; 2 to 3 is usual.")
    rng = generator(seed, "power_law")
    distribution = np.arange(1.0, n) ** -exponent
    degrees = 1 + rng.choice(n - 1, size=n, p=distribution / distribution.sum())
    _check_size(degrees.sum())
    # A node that most others follow draws those who do not, so that few draws are repeats.
    crowded = degrees > (n - 1) // 2
    pairs = _distinct_draws(np.where(crowded, n - 1 - degrees, degrees), n - 1, rng)
    everyone = (np.flatnonzero(crowded)[:, None] * (n - 1) + np.arange(n - 1)).ravel()
    target, other = np.divmod(np.setxor1d(pairs, everyone, assume_unique=True), n - 1)
    return _network(other + (other >= target), target, n)


def cliques(n: int, size: int) -> Network:
    """Split the nodes, in order, into undirected complete groups of one size.

    A formula with ``data=None`` finds each node's group in the vertex attribute ``block``.

    Examples
    --------
    >>> import netreg as nr
    >>> nr.simulate.cliques(30, 3)
    <Network: undirected, unweighted; 30 nodes, 30 edges, 0 isolates>
    """
    check_count("size", size, 2, NetworkError)
    check_count("n", n, size, NetworkError)
    if n % size:
        raise NetworkError(f"n={n} must be a multiple of size={size}, such as {n - n % size}.")
    _check_size(n * size)
    source = np.repeat(np.arange(n), size)
    target = source - source % size + np.tile(np.arange(size), n)
    return _network(source, target, n, directed=False, block=np.arange(n) // size)


def _within_blocks(sizes: Array, p: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw the ordered pairs of different nodes inside consecutive blocks."""
    first = np.repeat(np.cumsum(sizes) - sizes, sizes)
    source, position = _successes(np.repeat(sizes - 1, sizes), p, rng)
    target = first[source] + position
    return source, target + (target >= source)


def _between_blocks(sizes: Array, p: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw the ordered pairs of nodes from different consecutive blocks."""
    first, own = np.repeat(np.cumsum(sizes) - sizes, sizes), np.repeat(sizes, sizes)
    source, position = _successes(sizes.sum() - own, p, rng)
    return source, position + (position >= first[source]) * own[source]


def _successes(trials: Array, p: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """Run trials[i] Bernoulli trials for each i, by geometric jumps. Return (i, trial) pairs."""
    ends = np.cumsum(trials)
    total = int(ends[-1])
    _check_size(total * p)
    found, last = [np.zeros(0, np.int64)], -1
    while p > 0 and last < total:
        jumps = rng.geometric(p, size=int((total - last) * p * 1.01) + 100)
        found.append(last + np.cumsum(np.minimum(jumps, total + 1)))
        last = found[-1][-1]
    hits = np.concatenate(found)
    hits = hits[hits < total]
    owner = np.searchsorted(ends, hits, side="right")
    return owner, hits - (ends - trials)[owner]


def _distinct_draws(counts: Array, size: int, rng: np.random.Generator) -> Array:
    """Draw counts[i] different numbers j below `size` for each i, coded as i * size + j."""
    finished, open_pairs, missing = [], np.zeros(0, np.int64), counts
    while missing.any():
        owners = np.repeat(np.arange(len(counts)), missing)
        drawn = np.sort(np.append(open_pairs, owners * size + rng.integers(size, size=len(owners))))
        drawn = drawn[np.diff(drawn, prepend=-1) > 0]
        missing = (counts - np.bincount(drawn // size, minlength=len(counts))) * (missing > 0)
        complete = missing[drawn // size] == 0
        finished.append(drawn[complete])
        open_pairs = drawn[~complete]
    return np.concatenate([open_pairs, *finished])


def _network(
    source: Array, target: Array, n: int, directed: bool = True, **attributes: Array
) -> Network:
    if not directed:
        source, target = source[source < target], target[source < target]
    ties = assemble(EdgeList(source, target, pd.RangeIndex(n), bool(directed)))
    return Network._of(ties, pd.DataFrame(attributes))


def _check_probabilities(**values: float) -> None:
    for name, value in values.items():
        if not isinstance(value, Real) or not 0 <= value <= 1:
            raise NetworkError(
                f"{name}={value!r} must be a probability. For a mean degree d, use about d / n."
            )


def _check_size(n_edges: float) -> None:
    if n_edges > _MAX_EDGES:
        raise NetworkError(f"This network would have about {n_edges:.1e} edges. Make it sparser.")

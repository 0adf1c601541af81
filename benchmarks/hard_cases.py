"""Fits where probes have the most to do: maps, strong effects, hubs and middling sizes."""

import warnings
from functools import partial

import netreg as nr
from benchmarks.common import FORMULA, draw_data, in_products, machine, product_seconds
from netreg.simulate import cliques, dyad_independence, erdos_renyi
from tests.problems import delaunay, followed_by_rank, lattice, nearest, with_hubs

N, MILLION = 200_000, 10**6
OBSERVED, ROBUST = {"cov_type": "observed"}, {"cov_type": "robust"}
CASES = {  # the network, and for each fit its rho, its arguments and any target in products
    "10^6 nodes, followed in proportion to rank^-0.8": (
        lambda: followed_by_rank(MILLION),
        [(0.4, {}, 90)],
    ),
    "10^6 nodes, 60% of the edges reciprocated": (
        lambda: dyad_independence(MILLION, 6 / MILLION, 2 / MILLION, seed=1),
        [(0.4, {}, 50), (0.4, OBSERVED, 30)],
    ),
    "2,000 nodes, directed": (lambda: erdos_renyi(2000, 0.005, seed=1), [(0.4, {}, 6000)]),
    "Delaunay map": (lambda: delaunay(N), [(0.85, {}, 700), (0.85, ROBUST, "")]),
    "six nearest neighbours": (lambda: nearest(N, 6), [(0.85, {}, "")]),
    "square lattice": (lambda: lattice(447), [(-0.5, {}, ""), (0.9, {}, ""), (0.98, {}, "")]),
    "directed, mean degree 5": (lambda: erdos_renyi(N, 5 / N, seed=1), [(0.9, {}, "")]),
    "the same with 2 hubs of degree 10^5": (
        lambda: with_hubs(erdos_renyi(N, 5 / N, seed=1), 2, 10**5),
        [(0.9, {}, "")],
    ),
    "undirected, mean degree 1.2": (
        lambda: erdos_renyi(N, 1.2 / N, directed=False, seed=1),
        [(0.9, {}, "")],
    ),
    "40,000 cliques": (lambda: cliques(N, 5), [(0.9, {}, "")]),
}


def fitted(data, options, network):
    return nr.sar(FORMULA, data, network).fit(**options)


if __name__ == "__main__":
    warnings.simplefilter("ignore", nr.InferenceWarning)
    print(machine())
    print(
        "| network | rho | cov_type | estimate (se) | numerical error | seconds | products "
        "| a further fit | target | a product, ms |"
    )
    print("|---|---|---|---|---|---|---|---|---|---|")
    for name, (make, fits) in CASES.items():
        network = make()
        for rho, options, target in fits:
            work = partial(fitted, draw_data(network, rho), options, network)
            seconds, first, again, fit = in_products(work, network)
            unit = 1e3 * product_seconds(network)
            print(
                f"| {name} | {rho} | {fit.cov_type} | {fit.params['W(y)']:.4f} "
                f"({fit.bse['W(y)']:.4f}) | {fit.numerical_error:.4f} | {seconds:.2f} "
                f"| {first:,.0f} | {again:,.0f} | {target} | {unit:.2g} |",
                flush=True,
            )

"""Any network comes back from each format, and no damage to a file gives a raw exception."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import netreg as nr
from tests.saving import edges_of, written


def rows(cells, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in cells)


def listed(ids, a):
    return [(ids[i], ids[j], a[i, j]) for i, j in np.argwhere(a)]


def labelled(ids, a):
    return [(name, *row) for name, row in zip(ids, a, strict=True)]


def gal(ids, a):
    entries = (
        [(name, np.count_nonzero(row)), np.array(ids)[row > 0]]
        for name, row in zip(ids, a, strict=True)
    )
    return f"0 {len(ids)} map key\n" + "".join(map(rows, entries))


def gml(ids, a):
    nodes = "".join(f'node [ id {k} label "{name}" ]\n' for k, name in enumerate(ids))
    edges = "".join(
        "edge [ source {} target {} weight {} ]\n".format(*e) for e in listed(range(len(a)), a)
    )
    return f"graph [ directed 1\n{nodes}{edges}]\n"


WRITERS = {
    "edges.csv": lambda ids, a: "from,to,weight\n" + rows(listed(ids, a), ","),
    "edges.txt": lambda ids, a: "# source target weight\n" + rows(listed(ids, a)),
    "matrix.csv": lambda ids, a: rows([["", *ids], *labelled(ids, a)], ","),
    "w.gal": gal,
    "w.gwt": lambda ids, a: f"0 {len(ids)} map key\n" + rows(listed(ids, a)),
    "full.dl": lambda ids, a: (
        f"dl n={len(a)} labels embedded\ndata:\n" + rows([ids, *labelled(ids, a)])
    ),
    "list.dl": lambda ids, a: (
        f"dl n={len(a)} format=edgelist1\nlabels:\n{rows([ids], ',')}data:\n"
        + rows(listed(range(1, len(a) + 1), a))
    ),
    "g.net": lambda ids, a: (
        f"*Vertices {len(a)}\n"
        + rows((k + 1, f'"{name}"') for k, name in enumerate(ids))
        + "*Arcs\n"
        + rows(listed(range(1, len(a) + 1), a))
    ),
    "g.gml": gml,
}
IDS = st.one_of(
    st.lists(st.integers(0, 9) | st.integers(0, 2**63 - 1), min_size=4, max_size=4, unique=True),
    st.lists(
        st.sampled_from(["0", "7", "00", "1e5", "é", "nan", "TRUE"]),
        min_size=2,
        max_size=2,
        unique=True,
    ).map(lambda ids: [*ids, "007", "NA"]),
)
MATRICES = st.lists(st.sampled_from([0, 0, 1, 2.5]), min_size=16, max_size=16).map(
    lambda cells: np.maximum(np.reshape(cells, (4, 4)) * (1 - np.eye(4)), 3 * np.eye(4, k=-3))
)


@pytest.mark.filterwarnings("ignore::netreg.DataWarning")
@pytest.mark.parametrize("name", WRITERS)
@given(ids=IDS, a=MATRICES)
def test_round_trip(name, ids, a, tmp_path_factory):
    a = a.astype(bool) * 1.0 if name == "w.gal" else a
    path = written(tmp_path_factory.mktemp("files"), WRITERS[name](ids, a), name)
    network = nr.read_network(path, ids, weight="value" if name == "w.gwt" else "weight")
    assert edges_of(network) == {(i, j): weight for i, j, weight in listed(ids, a)}


def damaged(data, rng):
    start, pieces = (
        rng.integers(len(data)),
        [b"", b"\n", b" ", b'"', b",", b"-1", b"9" * 20, b"x", b"\xff", b"0"],
    )
    end = len(data) if rng.random() < 0.2 else start + rng.integers(4)
    return data[:start] + pieces[rng.integers(len(pieces))] + data[end:]


@pytest.mark.parametrize("name", WRITERS)
def test_damage_gives_a_network_or_a_message(name, tmp_path):
    rng, n_refused = np.random.default_rng(0), 0
    whole = WRITERS[name]([1, 2, 3, 4], np.roll(np.eye(4), 1, axis=0) * 2 + np.eye(4, k=1)).encode()
    for _ in range(60):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", nr.DataWarning)
                assert nr.read_network(written(tmp_path, damaged(whole, rng), name)).n_edges
        except nr.NetregError:
            n_refused += 1
    assert n_refused >= 10

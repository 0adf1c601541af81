"""Input past a limit is refused before memory is taken for it."""

import gzip
import tracemalloc

import pytest

import netreg as nr
from netreg.files import limits
from tests.saving import written

MATRIX = "%%MatrixMarket matrix coordinate real general\n"
CLAIMS = {
    "w.gal": "{}\n1 1\n2\n",
    "w.gwt": "0 {} map key\n1 2 1\n",
    "m.mtx": MATRIX + "{0} {0} 1\n1 2 1\n",
    "g.net": "*Vertices {}\n*Edges\n1 2\n",
    "u.dl": "dl n={} format=edgelist1\ndata:\n1 2\n",
}


def refused(path, message, megabytes):
    read = nr.read_network
    tracemalloc.start()
    try:
        with pytest.raises(nr.FileError, match=message):
            read(path)
        return tracemalloc.get_traced_memory()[1] < megabytes * 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("count", [10**12, 10**8 - 1, 10**40])
@pytest.mark.parametrize("name", CLAIMS)
def test_a_declared_number_of_nodes(name, count, tmp_path):
    path = written(tmp_path, CLAIMS[name].format(count), name)
    assert refused(path, r"line \d: (it declares .* nodes, and the limit|the numbers of rows)", 10)


def test_declared_entries(tmp_path):
    assert refused(written(tmp_path, f"{MATRIX}9 9 {10**12}\n1 2 1\n"), "declares", 10)
    assert refused(written(tmp_path, "dl n=1000000\ndata:\n0 1\n"), "takes 1,000,000,000,000", 10)


def test_the_size_of_a_file_and_of_a_line(tmp_path):
    with open(path := tmp_path / "sparse.csv", "wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    assert refused(path, "more than the limit of 4 GB", 1)
    with open(path, "wb") as file:
        file.write(b"1,2\n")
        file.truncate(2**30)
    assert refused(path, "line 2: it is longer than the limit of 16 MB", 40)
    assert refused(written(tmp_path, "1," * 200_000), "limit of 100,000 columns", 10)


def test_a_file_that_unpacks_out_of_all_proportion(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "_ALWAYS_BYTES", 2**20)
    assert refused(
        written(tmp_path, gzip.compress(b"1,2\n" * 2**23)), "over 500 times its size", 30
    )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ " + "x + " * 20_000 + "x", "the limit is 50,000"),
        ("y ~ " + "I(" * 5000 + "x" + ")" * 5000, ""),
    ],
    ids=["long", "deep"],
)
def test_formulas(formula, message):
    with pytest.raises(nr.FormulaError, match=message or None):
        nr.parse(formula)


def test_interactions_that_multiply_out_to_too_many_terms():
    names = [f"x{k}" for k in range(30)]
    assert len(nr.parse(f"y ~ ({'+'.join(names)})^2").terms) == 30 + 30 * 29 / 2
    for formula in ("*".join(names), f"({'+'.join(names)})^20", "(a + b)^99999999999"):
        with pytest.raises(nr.FormulaError, match="limit of 200,000 products"):
            nr.parse(f"y ~ {formula}")

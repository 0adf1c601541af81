import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from netreg.numerics import products
from netreg.numerics.buffers import aligned, recycling
from netreg.numerics.projection import triangular_factor
from tests.problems import random_adjacency

DENSE = random_adjacency(200, seed=1, weighted=True)
DENSE[-1] = 0
DENSE[5, 6:] = 1.5
MATRIX = sparse.csr_array(DENSE)


@pytest.fixture(params=["scipy", "compiled"])
def path(request):
    if request.param == "compiled":
        request.getfixturevalue("compiled")
    return request.param


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize(
    ("shape", "dtype"),
    [
        *(((200, *width), "f8") for width in ((), (1,), (4,), (7,), (19,))),
        *(((200, width), "f4") for width in (2, 8, 16)),
    ],
)
def test_multiply(path, shape, dtype, transpose):
    block = np.asfortranarray(np.random.default_rng(0).normal(size=shape), dtype)
    product = products.multiply(MATRIX, block, transpose)
    assert product.dtype == dtype
    expected = (DENSE.T if transpose else DENSE) @ block
    assert_allclose(product, expected, atol=1000 * np.finfo(dtype).eps)


def test_reverse_values(path):
    other = random_adjacency(200, seed=2, degree=60, weighted=True)
    other[-1] = 0
    found = products.reverse_values(MATRIX, sparse.csr_array(other))
    assert_array_equal(found, other.T[DENSE > 0])


@pytest.mark.parametrize("use_kernels", [False, True])
def test_column_dots_of_single_precision_do_not_drift(use_kernels):
    block = np.full((300_000, 8), 0.1, np.float32)
    expected = 300_000 * float(block[0, 0]) ** 2
    assert_allclose(products.column_dots(block, block, use_kernels), expected, rtol=1e-9)


@pytest.mark.parametrize("n", [20_001, 120_001])
def test_the_chunked_factor_is_that_of_the_whole(n):
    columns = np.random.default_rng(0).normal(size=(n, 5))
    assert_allclose(abs(triangular_factor(columns)), abs(np.linalg.qr(columns).R), atol=1e-10)


@pytest.mark.parametrize("mutual", [False, True])
def test_the_diagonal_of_the_square(path, mutual):
    """The rows of the hubs are longer than a batch of the compiled loop."""
    dense = random_adjacency(2500, seed=1, degree=30, weighted=True)
    dense[5, 6:] = dense[8:, 7] = dense[-2, :-2] = 1.5
    dense[-1] = 0
    dense = dense + 2 * dense.T if mutual else dense
    diagonal, all_mutual = products.square_diagonal(sparse.csr_array(dense))
    assert_allclose(diagonal, np.sum(dense * dense.T, axis=1))
    assert all_mutual == mutual


def test_nothing_is_reversed_in_an_empty_matrix(path):
    assert not products.reverse_values(MATRIX, sparse.csr_array(DENSE.shape)).any()


def test_column_counts():
    matrix = sparse.random_array((900, 700), density=0.5, format="csr", rng=0)
    assert_array_equal(products.column_counts(matrix), np.count_nonzero(matrix.toarray(), axis=0))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("shape", [(3, 1), (2003, 1), (2003, 3), (2003, 8), (40_003, 16)])
def test_a_step_of_a_recurrence(path, shape, dtype):
    rng = np.random.default_rng(0)
    (out, first, second), by_column = (
        rng.normal(size=(3, *shape)).astype(dtype),
        rng.random(shape[1]),
    )
    expected = 0.5 * out + by_column * first - second
    dots = products.recur(out, first, second, (0.5, by_column, -1), path == "compiled")
    assert_allclose(out, expected, atol=1e-6)
    assert_allclose(
        dots, [np.sum(expected**2, 0), np.sum(expected * first, 0)], rtol=1e-5, atol=1e-3
    )


def test_memory_is_recycled_only_after_its_last_view_is_gone():
    def block():
        return aligned((100_000, 8), np.dtype("f4"))

    with recycling():
        column = block()[:, :1].T
        address = column.ctypes.data
        assert address % 64 == 0
        other = block()
        assert not np.shares_memory(other, column)
        del column
        taken = np.empty(other.nbytes + 64, np.uint8)  # would get that memory, had it been freed
        assert block().ctypes.data == address != taken.ctypes.data

"""The parameters: their names, which are estimated, and the basis in which that is done."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from netreg.dyads.design.layout import Block, Layout
from netreg.dyads.separation import Separation, rebased
from netreg.errors import DataError, some
from netreg.numerics.arrays import Array
from netreg.numerics.cholesky import ALIASED, Cholesky


@dataclass(frozen=True)
class Parameters:
    """The model's p parameters, of which q are estimated as `to_free @ theta`.

    Attributes
    ----------
    terms : mapping
        The positions of each term's estimated parameters.
    fixed : array, shape (p,)
        Infinite or NaN for a parameter that is not estimated, and zero for one that is.
    block : array, shape (p,)
        Each one's block in the layout.
    dummy : array, shape (p,)
        The dummy that it multiplies, or -1 for a contrast of several.
    to_free : sparse array, shape (q, q)
        Unit upper triangular. It takes from each number's column what the earlier ones share.
    to_columns : sparse array, shape (columns, q)
    remarks : tuple of str
        Which baselines were moved.
    """

    names: tuple[str, ...]
    terms: Mapping[str, tuple[int, ...]]
    fixed: Array
    block: Array
    dummy: Array
    to_free: sparse.csc_array
    to_columns: sparse.csc_array
    remarks: tuple[str, ...]

    @property
    def free(self) -> Array:
        return np.flatnonzero(self.fixed == 0)

    def reduce(self, matrix: Array) -> Array:
        """Take a symmetric matrix from the columns to theta."""
        return self.to_columns.T @ (self.to_columns.T @ matrix).T

    def theta_of(self, params: Array) -> Array:
        """Undo `to_free`, for the values of all parameters."""
        if not len(self.free):
            return np.zeros(0)
        return spsolve_triangular(self.to_free.tocsr(), params[self.free], lower=False)

    def moved_by(self, direction: Array, lengths: Array, share: float) -> Array:
        """Return the parameters that take part in a change of theta, given its columns' lengths."""
        own_lengths = np.sqrt((self.to_free != 0).T @ lengths**2)
        sizes = np.abs(self.to_free @ direction) * own_lengths
        return self.free[sizes > share * sizes.max()]


def define_parameters(layout: Layout, separation: Separation) -> Parameters:
    """Apply the contrasts. A baseline that cannot be estimated gives way to the next level."""
    names: list[str] = []
    codings, blocks, dummies, remarks = [], [], [], []
    for number, (block, span) in enumerate(rebased(layout, separation)):
        baseline = _baseline(block, separation.values[span])
        own, coding = block.coding(baseline)
        if baseline not in (None, block.baseline):
            old, new = (block.dummy_names()[dummy] for dummy in (block.baseline or 0, baseline))
            remarks.append(f"The baseline is {new}, since {old} has no finite estimate.")
        names += own
        codings.append(coding)
        blocks += [number] * len(own)
        whole = block.own_dummies().any()
        dummies.append(span.start + coding.indices if whole else np.full(len(own), -1))
    dummy, block_of = np.concatenate(dummies), np.array(blocks, int)
    fixed = np.where(dummy >= 0, separation.values[dummy], 0)
    free = np.flatnonzero(fixed == 0)
    columns = (layout.dummies @ sparse.block_diag(codings, format="csc"))[:, free]
    single = np.array([block.term.n_dummies == 1 for block in layout.blocks])[block_of[free]]
    to_free, to_columns = _orthogonalised(columns, np.flatnonzero(single))
    terms: dict[str, tuple[int, ...]] = {}
    for number, block in enumerate(layout.blocks):
        if own_free := tuple(free[block_of[free] == number].tolist()):
            terms[block.label] = terms.get(block.label, ()) + own_free
    maps = (to_free, to_columns)
    return Parameters(tuple(names), terms, fixed, block_of, dummy, *maps, tuple(remarks))


def check_aliasing(parameters: Parameters, gram: Array, allows_prior: bool = True) -> Cholesky:
    """Refuse a column that the earlier ones span. Return the factor of the Gram matrix."""
    factor = Cholesky.of(gram, ALIASED)
    if factor.is_complete:
        return factor
    if not np.isfinite(gram).all():
        raise DataError("The squares of a term overflow. Rescale its variable.")
    column, direction = factor.rank, np.zeros(len(gram))
    direction[:column], direction[column] = -factor.solve(gram[column]), 1
    lengths = np.sqrt(np.maximum(np.diag(gram), 0))
    own = parameters.free[column]
    others = [
        parameters.names[k] for k in parameters.moved_by(direction, lengths, 1e-6) if k != own
    ]
    settled = [
        name for name, v in zip(parameters.names, parameters.fixed, strict=True) if np.isinf(v)
    ]
    where = f", on the pairs that {some(settled, 3)} (infinite) leave," if settled else ""
    relation = f"is aliased with {some(others, 8)}" if others else "is zero for every pair"
    advice = ", merge levels, or give a prior" if allows_prior else ", or merge levels"
    raise DataError(
        f"{parameters.names[own]}{where} {relation}, so its coefficient cannot be estimated. "
        f"Remove one of these terms{advice}; if a term hardly varies, centre "
        "it."
    )


def _baseline(block: Block, separated: Array) -> int | None:
    if block.baseline is None or separated[block.baseline] == 0:
        return block.baseline
    if np.any(separated == 0):
        return int(np.argmax(separated == 0))
    return None if np.isinf(separated[block.baseline]) else block.baseline


def _orthogonalised(
    columns: sparse.csc_array, chosen: Array
) -> tuple[sparse.csc_array, sparse.csc_array]:
    """Return T and columns @ T, with the chosen columns made orthogonal.

    They overlap only where a number was expanded about its centre. Gram-Schmidt leaves the others
    exactly as they are.
    """
    q = columns.shape[1]
    identity, own = sparse.eye_array(q, format="csc"), columns[:, chosen]
    rows = np.unique(own.indices)
    if len(rows) == own.nnz:
        return identity, columns
    vectors, mixing = own[rows].toarray(), np.eye(len(chosen))
    for k in range(len(chosen)):
        for earlier in [*range(k)] * 2:
            if (overlap := vectors[:, earlier] @ vectors[:, k]) != 0:
                share = overlap / (vectors[:, earlier] @ vectors[:, earlier])
                before = np.abs(vectors[:, k])
                vectors[:, k] -= share * vectors[:, earlier]
                vectors[np.abs(vectors[:, k]) < 1e-14 * before, k] = 0
                mixing[:, k] -= share * mixing[:, earlier]
    into, kept = identity[:, chosen], sparse.diags_array(1.0 - np.isin(np.arange(q), chosen))
    of_rows = sparse.eye_array(columns.shape[0], format="csc")[:, rows]
    to_free = kept + into @ sparse.csc_array(mixing) @ into.T
    to_columns = columns @ kept + of_rows @ sparse.csc_array(vectors) @ into.T
    return sparse.csc_array(to_free), sparse.csc_array(to_columns)

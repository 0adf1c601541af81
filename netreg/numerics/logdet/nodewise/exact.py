"""Exact values and derivatives, from a dense inverse or from sparse factorisations."""

from dataclasses import replace

import numpy as np

from netreg.numerics.arrays import Array
from netreg.numerics.logdet.exact import complex_step
from netreg.numerics.logdet.nodewise.base import Influences, Local, NodewiseDeterminant
from netreg.numerics.solvers import DenseLU, SparseLU
from netreg.numerics.weights import ScaledColumns


class DenseInverse(NodewiseDeterminant):
    """For small networks of any pattern."""

    tolerance = 3e-4

    def evaluate(self, influences: Influences) -> Local | None:
        factors = DenseLU([ScaledColumns(self._w, influences.values)], np.ones(1))
        if (pivots := factors.pivots()) is None:
            return None
        h = self._w.transposed(factors.transposed_inverse)  # H', which serves as well
        by_node, slopes = -np.diag(h), influences.slopes
        return Local(
            float(np.log(np.abs(pivots)).sum()),
            by_node @ slopes,
            slopes.T @ ((h * h.T) @ slopes),
            influences.link_hessian(by_node),
        )


class SparseFactors(NodewiseDeterminant):
    """For maps and small components: one complex factorisation for each derivative."""

    knows_curvature = False
    tolerance = 1e-5

    def evaluate(self, influences: Influences) -> Local | None:
        if (found := self._along(influences.values, influences.slopes)) is None:
            return None
        return replace(self._second_order(influences), value=found[0], gradient=found[1])

    def link_hessian(self, influences: Influences, local: Local) -> Array:
        columns, link_hessian = influences.columns, np.empty_like(local.link_hessian)
        for k, column in enumerate(columns.T):
            directions = columns[:, k:] * (influences.second * column)[:, None]
            found = self._along(influences.values, directions)
            assert found is not None
            link_hessian[k, k:] = link_hessian[k:, k] = found[1]
        return link_hessian

    def _along(self, values: Array, directions: Array) -> tuple[float, Array] | None:
        """Return the value, and its derivative along each column of changes in the influences."""
        here, slopes = ScaledColumns(self._w, values), []
        for direction in directions.T:
            weights = [here, ScaledColumns(self._w, direction)]
            if (found := complex_step(SparseLU, weights, np.array([1.0, 0.0]), 1)) is None:
                return None
            slopes.append(found[1])
            value = found[0]
        return value, np.array(slopes)

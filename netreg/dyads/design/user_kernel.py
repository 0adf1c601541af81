"""A user's function h(a, b), tried on some pairs before it is trusted with all."""

from __future__ import annotations

import pickle
from collections.abc import Callable
from typing import Any, SupportsIndex

import numpy as np

from netreg.errors import FormulaError
from netreg.numerics.arrays import Array
from netreg.numerics.workers import shipping

_TRIED = 3000


class UserKernel:
    """A user's function of two ends, called on the distinct values of a variable by their codes.

    Parameters
    ----------
    values : array, shape (k,) or (k, d)
    """

    def __init__(self, name: str, function: Callable[..., Any], values: Array) -> None:
        self._name, self._function, self._values = name, function, values
        self.is_slow = False

    def __call__(self, left: Array, right: Array) -> Array:
        left, right = np.broadcast_arrays(left, right)
        a, b = self._values[left.ravel()], self._values[right.ravel()]
        try:
            found = self._one_by_one(a, b) if self.is_slow else self._at_once(a, b)
        except Exception as error:
            raise FormulaError(
                f"The function of {self._name} failed ({type(error).__name__}: {error}). It must "
                "take the values at the two ends of a pair, and return one number."
            ) from error
        if not np.isfinite(found).all():
            first = np.flatnonzero(~np.isfinite(found))[0]
            raise FormulaError(
                f"The function of {self._name} gives {found[first]} for the values {a[first]} and "
                f"{b[first]}. It must be finite for every pair of nodes."
            )
        return found.reshape(left.shape)

    def examine(self, codes: Array, source: Array, target: Array, symmetry: str) -> None:
        """Learn whether the function takes arrays, and refuse a direction if `symmetry` says why.

        It is tried on ties, on nodes with adjacent values, and on random pairs.
        """
        rng, by_value = np.random.default_rng(0), np.argsort(codes, kind="stable")
        ties, steps = (rng.integers(m, size=_TRIED) for m in (len(source), len(codes) - 1))
        i = np.concatenate([source[ties], by_value[steps], rng.integers(len(codes), size=_TRIED)])
        j = np.concatenate([target[ties], by_value[steps + 1], rng.permutation(i[-_TRIED:])])
        left, right = codes[i[i != j]], codes[j[i != j]]
        self.is_slow = not self._takes_arrays(left[::100], right[::100])
        forward = self(left, right)
        if symmetry and not (same := _agree(forward, self(right, left))).all():
            a, b = (self._values[end[same.argmin()]] for end in (left, right))
            raise FormulaError(
                f"{symmetry}, but the function of {self._name} depends on the order "
                f"of its arguments, as at {a} and {b}. Make it symmetric, as abs(a - b) is."
            )

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        """A function that does not pickle, such as a lambda, must not keep a fit from doing so."""
        try:
            if not shipping.get():
                pickle.dumps(self._function)
        except Exception:
            return AbsentKernel, (self._name,)
        return super().__reduce_ex__(protocol)

    def __deepcopy__(self, memo: dict[int, Any]) -> UserKernel:
        return self

    def _takes_arrays(self, left: Array, right: Array) -> bool:
        """A function such as min(a, b), or one that mixes the pairs, must see them one by one."""
        try:
            together = self._at_once(self._values[left], self._values[right])
        except Exception:
            return False
        try:
            apart = self._one_by_one(self._values[left], self._values[right])
        except Exception:
            return True
        return bool(_agree(together, apart).all())

    def _at_once(self, a: Array, b: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self._function(a, b), np.float64).reshape(len(a))

    def _one_by_one(self, a: Array, b: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.fromiter(map(self._function, a, b), np.float64, len(a))


class AbsentKernel:
    """Stands for a function in a fit that was saved, or pickled without it."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __call__(self, left: Array, right: Array) -> Array:
        raise FormulaError(
            f"The function of {self._name} is code, which this copy of the fit could not keep. For "
            "a saved fit, define the function and call nr.load(path, data). For a pickled one, "
            "define it with def at the top of a module."
        )


def _agree(a: Array, b: Array) -> Array:
    size = np.abs(a[np.isfinite(a)]).max(initial=0)
    return np.isclose(a, b, rtol=1e-8, atol=1e-10 * size, equal_nan=True)

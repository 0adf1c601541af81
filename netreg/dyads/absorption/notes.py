"""What the summary says of the absorbed effects."""

from collections.abc import Sequence

import numpy as np

from netreg.dyads.absorption.effects import Effects
from netreg.dyads.absorption.fit import Absorption
from netreg.dyads.design.absorbed import AbsorbedFactor
from netreg.dyads.fit import Estimate
from netreg.errors import ConvergenceWarning, InferenceWarning, NetregWarning, counted, some
from netreg.numerics.arrays import Array

BIAS_MATTERS = 0.3
"""In standard errors. Beyond it, a 95% interval covers less than 0.94."""


def describe_effects(effects: Effects, factors: Sequence[AbsorbedFactor]) -> list[str]:
    """Return a line for each factor, which counts the levels without a finite effect."""
    lines = []
    for factor, values in zip(factors, effects.tables(factors).values(), strict=True):
        counts = {
            "without ties": (values == -np.inf).sum(),
            "with only ties": (values == np.inf).sum(),
            "without pairs": values.isna().sum(),
        }
        parts = [f"{count:,} {kind}" for kind, count in counts.items() if count]
        lines.append(", ".join([f"{factor.name}: {counted(len(values), 'level')}", *parts]))
    return lines


def remarks_on_effects(absorption: Absorption) -> list[str]:
    """Say what became of the levels without ties, and which effects cannot be compared."""
    remarks = []
    if np.isinf(absorption.effects.values).any():
        remarks.append(
            "A level without ties, or with only ties, has an infinite effect, which fits its pairs "
            "exactly. The coefficients are estimated from the other pairs."
        )
    if absorption.n_sets > 1:
        remarks.append(
            f"The effects fall into {absorption.n_sets:,} sets that no pair links. Compare them, "
            "and predict pairs, only within a set."
        )
    return remarks


def effect_warnings(
    found: Estimate, absorption: Absorption, factors: Sequence[AbsorbedFactor], errors: Array
) -> list[NetregWarning]:
    """Warn of effects that run away, and of the bias that their errors leave in the rest."""
    if len(absorption.diverging) and not len(found.diverging):
        levels = np.concatenate([factor.levels.to_numpy(object) for factor in factors])
        names = dict.fromkeys(levels[absorption.diverging])
        return [
            ConvergenceWarning(
                f"Separation: the likelihood rises for ever along the effects of {some(names)}, "
                "because together they fit some pairs exactly. These effects mean nothing, and the "
                "coefficients rest on the other pairs. Absorb a coarser factor, or leave those "
                "nodes out."
            )
        ]
    if absorption.bias is None or not len(errors):
        return []
    parameters = found.likelihood.parameters
    bias, estimates = parameters.to_free @ absorption.bias, parameters.to_free @ found.theta
    sizes = np.nan_to_num(np.abs(bias) / errors)
    order = [k for k in np.argsort(-sizes)[:3] if sizes[k] > BIAS_MATTERS]
    shifts = [
        f"{parameters.names[parameters.free[k]]} by {sizes[k]:.1f} standard errors (without the "
        f"bias it is about {estimates[k] - bias[k]:.4g})"
        for k in order
    ]
    warning = InferenceWarning(
        f"Each absorbed effect rests on few pairs, which biases {', and '.join(shifts)}. Centre "
        "the interval there. This is the incidental parameter problem."
    )
    return [warning] if shifts else []

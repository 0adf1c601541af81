"""What was released still works, and gives the numbers that it gave."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.release import program, surface
from tests.release.record import RELEASES

VERSIONS = sorted(folder.name for folder in RELEASES.iterdir())


def recorded(version, name):
    return json.loads((RELEASES / version / f"{name}.json").read_text())


NUMBERS = {(v, step): figures for v in VERSIONS for step, figures in recorded(v, "numbers").items()}


@pytest.mark.filterwarnings("ignore::netreg.NetregWarning")
@pytest.mark.parametrize("version", VERSIONS)
def test_the_released_interface_is_whole(version):
    assert surface.breaks(recorded(version, "surface"), surface.describe()) == []


@pytest.mark.parametrize(("version", "step"), NUMBERS)
def test_the_released_numbers_stand(version, step):
    """Probes are in single precision, whose rounding differs between processors.

    REML's search ends within a tolerance, and the adjusted estimator differentiates numerically.
    """
    is_rough = step.startswith(("probes", "REML", "adjusted", "absorbed", "static", "dynamic"))
    tolerance, found = 1e-4 if is_rough else 1e-7, program.run(step)
    for name, expected in NUMBERS[version, step].items():
        if all(isinstance(value, str) for value in expected):
            assert found[name] == expected, name
        else:
            smallest = 1e-3 * np.median(np.abs(np.nan_to_num(expected, posinf=0, neginf=0)))
            assert_allclose(found[name], expected, tolerance, tolerance * smallest, err_msg=name)


FUNCTION = {"arguments": ["a", "b=1", "*", "c=2"]}
FLAG = {"values": 1, "choices": ["row", "none"], "required": False}


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        (FUNCTION, None, "is gone"),
        (FUNCTION, {}, "lost the argument a"),
        (FUNCTION, {"arguments": ["a", "b=1"]}, "lost the argument c"),
        (FUNCTION, {"arguments": ["a", "d=0", "b=1", "*", "c=2"]}, "in this order"),
        (FUNCTION, {"arguments": ["a", "*", "b=1", "c=2"]}, "in this order"),
        (FUNCTION, {"arguments": ["a", "b=1", "*", "c=3"]}, "another default for c"),
        (FUNCTION, {"arguments": ["a", "b", "*", "c=2"]}, "another default for b"),
        (FUNCTION, {"arguments": ["a", "b=1", "*", "c=2", "d"]}, "required argument d"),
        (FUNCTION, {"arguments": ["a", "b=None", "d=0", "*", "e=1", "c=2"]}, None),
        ({"bases": ["ValueError"]}, {"bases": ["Exception"]}, "lost the base ValueError"),
        (FLAG, FLAG | {"choices": ["row"]}, "lost a choice"),
        (FLAG, FLAG | {"values": 0}, "takes other values"),
        (FLAG, FLAG | {"required": True}, "now required"),
        (None, FLAG | {"required": True}, "new and required"),
        (FLAG, FLAG | {"choices": ["row", "none", "column"]}, None),
    ],
)
def test_the_comparison_tells_a_break_from_an_addition(old, new, fault):
    path = "netreg fit --flag" if "values" in (old or new) else "netreg.name"
    found = surface.breaks(*({} if entry is None else {path: entry} for entry in (old, new)))
    assert fault in " ".join(found) if fault else not found

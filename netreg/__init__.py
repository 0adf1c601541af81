"""Regression on network data, from R-style formulas.

The public interface is the names in ``__all__``. Every other module is internal.
"""

from netreg import datasets, simulate
from netreg.api import gglm, sar
from netreg.autoregression.adaptive.model import AdaptiveSAR
from netreg.autoregression.model import SAR
from netreg.dyads.model import GraphGLM
from netreg.errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    EstimationError,
    FormulaError,
    InferenceWarning,
    NetregError,
    NetregWarning,
    NetworkError,
)
from netreg.formula.parser import parse
from netreg.formula.spec import FormulaSpec
from netreg.network.core import Network

__version__ = "0.1.0"

__all__ = [
    "SAR",
    "AdaptiveSAR",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "EstimationError",
    "FormulaError",
    "FormulaSpec",
    "GraphGLM",
    "InferenceWarning",
    "NetregError",
    "NetregWarning",
    "Network",
    "NetworkError",
    "datasets",
    "gglm",
    "parse",
    "sar",
    "simulate",
]

"""Regression on network data, from R-style formulas.

The public interface is the names in ``__all__``. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from netreg.errors import (
    ConvergenceWarning,
    CrawlError,
    DataError,
    DataWarning,
    EstimationError,
    FileError,
    FormulaError,
    InferenceWarning,
    NetregError,
    NetregWarning,
    NetworkError,
)

if TYPE_CHECKING:
    from netreg import datasets, plot, simulate
    from netreg.api import crawl, gglm, node_glm, sar
    from netreg.autoregression.adaptive import AdaptiveSAR
    from netreg.autoregression.model import SAR
    from netreg.autoregression.multivariate import MultivariateSAR
    from netreg.dyads.model import GraphGLM
    from netreg.files.nodes import read_nodes
    from netreg.formula.parser import parse
    from netreg.formula.spec import FormulaSpec
    from netreg.loading import load
    from netreg.network.core import Network, read_network
    from netreg.network.sampling.crawl import Crawl
    from netreg.network.similarity import similarity
    from netreg.results.comparison import summary_col
    from netreg.smoothing.model import NodeGLM

__version__ = "0.2.0"

__all__ = [
    "SAR",
    "AdaptiveSAR",
    "ConvergenceWarning",
    "Crawl",
    "CrawlError",
    "DataError",
    "DataWarning",
    "EstimationError",
    "FileError",
    "FormulaError",
    "FormulaSpec",
    "GraphGLM",
    "InferenceWarning",
    "MultivariateSAR",
    "NetregError",
    "NetregWarning",
    "Network",
    "NetworkError",
    "NodeGLM",
    "crawl",
    "datasets",
    "gglm",
    "load",
    "node_glm",
    "parse",
    "plot",
    "read_network",
    "read_nodes",
    "sar",
    "similarity",
    "simulate",
    "summary_col",
]

# Each name is imported at its first use, so that the command's help does not wait for statsmodels.
_MODULES = {
    **dict.fromkeys(["crawl", "gglm", "node_glm", "sar"], "api"),
    "AdaptiveSAR": "autoregression.adaptive",
    "Crawl": "network.sampling.crawl",
    "FormulaSpec": "formula.spec",
    "GraphGLM": "dyads.model",
    "MultivariateSAR": "autoregression.multivariate",
    "Network": "network.core",
    "NodeGLM": "smoothing.model",
    "SAR": "autoregression.model",
    "load": "loading",
    "parse": "formula.parser",
    "read_network": "network.core",
    "read_nodes": "files.nodes",
    "similarity": "network.similarity",
    "summary_col": "results.comparison",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'netreg' has no attribute {name!r}")
    module = import_module(f"netreg.{_MODULES.get(name, name)}")
    globals()[name] = getattr(module, name) if name in _MODULES else module
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

"""Regression on network data, from R-style formulas.

The public interface is the names in ``__all__``. Every other module is internal.
"""

from netreg import datasets, plot, simulate
from netreg.api import crawl, gglm, node_glm, sar
from netreg.autoregression.adaptive.model import AdaptiveSAR
from netreg.autoregression.model import SAR
from netreg.autoregression.multivariate.model import MultivariateSAR
from netreg.dyads.model import GraphGLM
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
from netreg.files.nodes import read_nodes
from netreg.formula.parser import parse
from netreg.formula.spec import FormulaSpec
from netreg.loading import load
from netreg.network.core import Network
from netreg.network.reading import read_network
from netreg.network.sampling.crawl import Crawl
from netreg.network.similarity import similarity
from netreg.results.tables import summary_col
from netreg.smoothing.model import NodeGLM

__version__ = "0.1.0"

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

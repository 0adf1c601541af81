"""Opening what `save` has written."""

from collections.abc import Callable
from typing import Any

from netreg.autoregression import saving
from netreg.autoregression.adaptive import AdaptiveSAR
from netreg.autoregression.model import SAR
from netreg.autoregression.multivariate import MultivariateSAR
from netreg.dyads.model import GraphGLM
from netreg.errors import DataError
from netreg.files.paths import FilePath
from netreg.network.alignment import align, named_networks
from netreg.network.sampling.crawl import Crawl
from netreg.results.base import LabelledResults
from netreg.smoothing.model import NodeGLM
from netreg.stack import caller_scope
from netreg.storage.container import Saved, checked, read


def _autoregression(saved: Saved, version: int) -> LabelledResults:
    design, record = saving.restore(saved, version)
    plain = SAR if len(design.spec.responses) == 1 else MultivariateSAR
    return (AdaptiveSAR if design.influence else plain)(design)._results(record)


_RESTORE: dict[str, Callable[[Saved, int], Any]] = {
    "autoregression": _autoregression,
    "graph GLM": GraphGLM._restore,
    "node GLM": NodeGLM._restore,
    "crawl": Crawl._restore,
}


def load(path: FilePath, data: Any = None, network: Any = None) -> Any:
    """Open a saved fit or crawl. Unless `data` or `network` is given, this evaluates nothing.

    Parameters
    ----------
    path : str or path
    data, network : optional
        Those that the model was given. A file holds only the columns that the model uses, and no
        function of yours, so ``score_test`` needs them, and so does a graph GLM with such a
        function. The saved formula is then evaluated as Python, as it is for new data in
        ``predict``: do so for trusted files only.

    Returns
    -------
    results or Crawl

    Raises
    ------
    FileError
        If the file is cut off, damaged, of another program's or from a later release.

    Examples
    --------
    >>> import tempfile, netreg as nr
    >>> fit = nr.sar("CRIME ~ W(CRIME) + INC", *nr.datasets.columbus()).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/fit.netreg")
    ...     nr.load(f"{folder}/fit.netreg")
    <SARResults: CRIME ~ W(CRIME) + INC; qmle, 49 nodes>
    """
    kind, version, saved = read(path)
    with checked(path):
        loaded = _RESTORE[kind](saved, version)
    if kind in ("autoregression", "graph GLM") and (data is not None or network is not None):
        graphs = {} if network is None else named_networks(network)
        table = align(None, graphs, signed=True).table if data is None else data
        if data is None and table.columns.empty:
            raise DataError("This network has no vertex attributes. Pass the node table as data=.")
        loaded._attach(table, graphs, caller_scope())
    return loaded

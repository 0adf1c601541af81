"""Opening what `save` has written."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from netreg.autoregression import saving as autoregression
from netreg.dyads import records as dyads
from netreg.errors import DataError
from netreg.files.paths import FilePath
from netreg.network.alignment import align, named_networks
from netreg.network.sampling.crawl import Crawl
from netreg.smoothing import saving as smoothing
from netreg.stack import caller_scope
from netreg.storage.container import Record, checked, read

_RESTORE: dict[str, Callable[[Record], Any]] = {
    "autoregression": autoregression.restore,
    "graph GLM": dyads.restore,
    "node GLM": smoothing.restore,
    "crawl": Crawl._restored,
}
_ATTACH = {"autoregression": autoregression.attach, "graph GLM": dyads.attach}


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
    kind, record = read(path)
    with checked(path):
        loaded = _RESTORE[kind](record)
    if kind in _ATTACH and (data is not None or network is not None):
        graphs = {} if network is None else named_networks(network)
        table = align(None, graphs, signed=True).table if data is None else data
        if data is None and table.columns.empty:
            raise DataError("This network has no vertex attributes. Pass the node table as data=.")
        _ATTACH[kind](loaded._results, table, graphs, caller_scope())
    return loaded

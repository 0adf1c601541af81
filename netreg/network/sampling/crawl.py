"""The Crawl class: a crawl that is finished, or that stopped and can go on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from netreg.errors import CrawlError, NetworkError, check_count, counted, some, warn
from netreg.files.paths import FilePath
from netreg.network.alignment import named_networks, select_nodes
from netreg.network.core import Network
from netreg.network.sampling import saved_crawl
from netreg.network.sampling.callables import Answers, Budget
from netreg.network.sampling.collect import Request, changed, collect, open_sources
from netreg.network.sampling.sample import FOLLOWER, LAYERS, Sample, report_on
from netreg.progress import task
from netreg.storage.container import Saved, write


class Crawl:
    """A sample of nodes with the edges around it, which `netreg.sar` takes in place of a network.

    Make one with `netreg.crawl`. It can be saved or pickled, finished or not, without its source.

    Examples
    --------
    >>> import netreg as nr
    >>> df, g = nr.datasets.columbus()
    >>> sample = nr.crawl(g, nodes=[1, 49])
    >>> sample.layers.value_counts(sort=False).to_dict()
    {'sampled': 2, 'follower': 5, 'followee': 0, 'indirect': 6}
    >>> sample.needed_covariates.tolist()
    [1, 49, 2, 3, 44, 45, 48]
    """

    def __init__(self, source: Any, request: Request) -> None:
        self._graphs: Mapping[str, Any] | None = named_networks(source)
        self._names, self._request = list(self._graphs), request
        self._answers: dict[str, Answers] = {}
        self._budget = Budget()
        self._sample: Sample | None = None

    @property
    def finished(self) -> bool:
        """Whether all that a fit needs has been collected."""
        return self._sample is not None

    @property
    def n_requests(self) -> int:
        """How often the source's functions were called, failures included."""
        return self._budget.used

    @property
    def sampled(self) -> pd.Index:
        """The sampled nodes, which are the observations of a fit."""
        sample = self._finished()
        return sample.nodes[: sample.n_sampled]

    @property
    def needed(self) -> pd.Index:
        """All nodes whose data a fit reads: their responses, and any covariate that is lagged."""
        return self._finished().nodes

    @property
    def needed_covariates(self) -> pd.Index:
        """The nodes whose other covariates a fit reads too: the sampled and their followers."""
        return self.needed[self._finished().layers <= FOLLOWER]

    @property
    def layers(self) -> pd.Series:
        """The layer of each needed node. It is the first of these that applies.

        "sampled"; "follower", of a sampled node; "followee", whom a sampled node follows;
        "indirect", whom a follower follows.
        """
        layers = pd.Categorical.from_codes(self._finished().layers, LAYERS)
        return pd.Series(layers, self.needed, name="layer")

    def induced(self) -> Network | dict[str, Network]:
        """Return the edges among the sampled nodes alone: a network, or a dict of several.

        This is the papers' baseline. A fit on it loses most of each lag, and its network effects
        are biased, usually towards zero.

        Examples
        --------
        >>> import netreg as nr
        >>> nr.crawl(nr.datasets.columbus()[1], nodes=[1, 2, 3, 49]).induced()
        <Network: undirected, unweighted; 4 nodes, 3 edges, 1 isolate>
        """
        sample, rows = self._finished(), np.arange(len(self.sampled))
        attributes = None if sample.attributes is None else sample.attributes.iloc[rows]
        networks = {
            name: Network._of(
                replace(select_nodes(network, rows, self.sampled)._ties, labelled=True), attributes
            )
            for name, network in sample.networks.items()
        }
        return networks["W"] if list(networks) == ["W"] else networks

    def resume(
        self,
        source: Any = None,
        *,
        size: int | None = None,
        population: Any = None,
        max_requests: int | None = None,
        progress: bool = True,
    ) -> Self:
        """Finish a crawl that stopped, in place, and return it. No list is asked for again.

        Parameters
        ----------
        source : optional
            The source again, after loading or to replace a function that failed.
        size, population : optional
            In place of those of `netreg.crawl`, if the design could not reach enough nodes.
        max_requests : int, optional
            The most requests that this call may make.
        progress : bool
            Whether to show a bar if this lasts more than two seconds.

        Examples
        --------
        >>> import netreg as nr
        >>> ring = (lambda node: [(node - 1) % 100], lambda node: [(node + 1) % 100])
        >>> try:
        ...     sample = nr.crawl(ring, nodes=[10, 20], max_requests=4)
        ... except nr.CrawlError as error:
        ...     sample = error.crawl.resume()
        >>> sample.n_requests
        6
        """
        if self.finished:
            return self
        graphs = self._source_to_resume(source)
        self._request = changed(self._request, size, population)
        if max_requests is not None:
            check_count("max_requests", max_requests, 0, NetworkError)
        self._budget.limit = np.inf if max_requests is None else self._budget.used + max_requests
        try:
            with task("Crawl", 4, progress):
                sources = open_sources(graphs, self._request.directed, self._answers, self._budget)
                self._graphs = graphs
                sample = collect(self._request, sources)
        except (Exception, KeyboardInterrupt) as error:
            if self.n_requests or isinstance(error, CrawlError):
                self._attach_to(error)
            raise
        self._sample, self._graphs, self._answers = sample, None, {}
        self._request = replace(self._request, population=None)
        warn(*sample.warnings)
        return self

    def save(self, path: FilePath) -> None:
        """Write the crawl, finished or not, to a file that `netreg.load` opens.

        The source is not saved: give it to `resume` again. An earlier file of that name is
        replaced only once the new one is whole.
        """
        request = replace(self._request, directed=bool(self._request.directed))
        saved = {
            "networks": self._names,
            "request": saved_crawl.REQUEST.save(request),
            "n_requests": self.n_requests,
            "answers": {name: saved_crawl.save_answers(a) for name, a in self._answers.items()},
            "sample": None if self._sample is None else saved_crawl.save_sample(self._sample),
        }
        write(path, "crawl", saved)

    @classmethod
    def _restore(cls, saved: Saved, version: int) -> Crawl:
        """Undo `save`, for a file of the given version."""
        answers, sample = saved["answers"], saved["sample"]
        crawl = cls(dict.fromkeys(saved["networks"]), saved_crawl.REQUEST.restore(saved["request"]))
        crawl._graphs, crawl._budget.used = None, saved["n_requests"]
        crawl._answers = {name: saved_crawl.restore_answers(a) for name, a in answers.items()}
        crawl._sample = None if sample is None else saved_crawl.restore_sample(sample)
        return crawl

    def _source_to_resume(self, source: Any) -> Mapping[str, Any]:
        graphs = self._graphs if source is None else named_networks(source)
        if graphs is None:
            raise NetworkError(
                "A saved or pickled crawl has no source. Pass it again, as resume(source)."
            )
        if set(graphs) != set(self._names):
            raise NetworkError(
                f"The crawl began on the networks {some(self._names)}, not on {some(graphs)}. "
                "Pass the same ones."
            )
        return {name: graphs[name] for name in self._names}

    def _attach_to(self, error: Any) -> None:
        advice = (
            f"The answers to {counted(self.n_requests, 'request')} are kept. To go on, catch this "
            "as `error` and call error.crawl.resume(); at a prompt, sys.last_value.crawl.resume()."
        )
        error.crawl = self
        if isinstance(error, CrawlError):
            error.args = (f"{error} {advice}",)
        else:
            error.add_note(advice)

    def _finished(self) -> Sample:
        if self._sample is None:
            raise NetworkError("The crawl is not finished. Call its resume() first.")
        return self._sample

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_graphs": None}

    def __repr__(self) -> str:
        if self._sample is None:
            return f"<Crawl: not finished, after {counted(self.n_requests, 'request')}>"
        return f"<Crawl: {'; '.join(report_on(self._sample).lines)}>"


def sample_in(network: Any) -> Sample | None:
    """Return the sample, if the `network` argument of a model is a crawl."""
    if isinstance(network, Crawl):
        return network._finished()
    graphs = named_networks(network)
    if not any(isinstance(graph, Crawl) for graph in graphs.values()):
        return None
    name, first = next(iter(graphs.items()))
    if len(graphs) > 1 or len(first._finished().networks) > 1:
        raise NetworkError(
            "Several networks must be crawled together, since a follower in one needs its edges "
            'in all. Pass nr.crawl({"friends": g1, "fans": g2}, ...) in place of the dict.'
        )
    (only,) = first._finished().networks.values()
    return replace(first._finished(), networks={name: only})

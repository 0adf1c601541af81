"""Two functions that list a node's followers and followees, as the source of a crawl."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from netreg import progress
from netreg.errors import CrawlError, DataWarning, NetworkError, counted, some
from netreg.network.sampling.ids import plain, union
from netreg.network.sampling.source import Source
from netreg.network.ties import WEIGHT

Lister = Callable[[Any], Any]
Answer = list[Hashable] | dict[Hashable, float]

_FOLLOWEE_WORDS = ("followee", "following", "successors")
_FOLLOWER_WORDS = ("follower", "predecessors")


@dataclass
class Answers:
    """Every list that one network's functions have returned, by node."""

    followers: dict[Hashable, Answer] = field(default_factory=dict)
    followees: dict[Hashable, Answer] = field(default_factory=dict)


@dataclass
class Budget:
    """The requests made so far, failed ones included, and the number at which to stop."""

    used: int = 0
    limit: float = np.inf


class Callables(Source):
    """Asks for each list once, and keeps it in `answers` before it asks for the next."""

    def __init__(self, pair: Any, directed: bool, answers: Answers, budget: Budget) -> None:
        _check_order(*pair)
        self._listers = {"followers": pair[0], "followees": pair[1]}
        self._known = {"followers": answers.followers, "followees": answers.followees}
        self._budget, self.directed = budget, directed and pair[0] != pair[1]
        if not self.directed:
            self._known["followers"] = answers.followees

    def followers(self, ids: pd.Index) -> pd.Index:
        return union([self._edges("followers", ids)["source"]])

    def followees(self, ids: pd.Index) -> pd.DataFrame:
        return self._edges("followees", ids)

    def touching(self, ids: pd.Index) -> pd.DataFrame:
        both = [self._edges(kind, ids) for kind in self._listers]
        filled = [edges for edges in both if len(edges)] or both
        return pd.concat(filled, ignore_index=True).fillna({WEIGHT: 1.0})

    def first_nodes(self, count: int, key: int) -> pd.Index:
        raise NetworkError(
            "The two functions cannot say which nodes exist. Pass the ids to draw from as "
            "population=, or choose the sample yourself with nodes=."
        )

    def disagreements(self, sampled: pd.Index, read: pd.Index) -> list[DataWarning]:
        """Compare the sampled nodes' followers with the followees of the nodes that were read."""
        inward, outward = self._edges("followers", sampled), self._edges("followees", read)
        listed, confirmed = (
            pd.MultiIndex.from_frame(real_edges(edges)[["source", "target"]])
            for edges in (inward, outward[outward["target"].isin(sampled)])
        )
        odd = listed.symmetric_difference(confirmed, sort=False)
        if not len(odd):
            return []
        return [
            DataWarning(
                f"The lists of followers and of followees disagree on {counted(len(odd), 'edge')} "
                f"to sampled nodes, such as {some([f'{a} -> {b}' for a, b in odd[:3]])}. The "
                "followees were believed. A list that is cut short biases the fit: check that "
                "the functions read every page."
            )
        ]

    def _edges(self, kind: str, ids: pd.Index) -> pd.DataFrame:
        known, nodes = self._known[kind], ids.tolist()
        wanted = [node for node in nodes if node not in known]
        for done, node in enumerate(wanted):
            progress.count(done, len(wanted))
            known[node] = self._ask(kind, node)
        answers = [known[node] for node in nodes]
        ends = (ids.repeat([len(answer) for answer in answers]), plain(list(chain(*answers))))
        source, target = ends if kind == "followees" else ends[::-1]
        edges = pd.DataFrame({"source": source, "target": target})
        if any(isinstance(answer, dict) for answer in answers):
            weights = (a.values() if isinstance(a, dict) else [1.0] * len(a) for a in answers)
            edges[WEIGHT] = np.fromiter(chain(*weights), np.float64)
        return edges

    def _ask(self, kind: str, node: Hashable) -> Answer:
        if self._budget.used >= self._budget.limit:
            raise CrawlError("The crawl has reached max_requests.")
        self._budget.used += 1
        request = f"The request for the {kind} of {node!r}"
        try:
            answer = _collected(self._listers[kind](node))
        except Exception as error:
            raise CrawlError(f"{request} failed ({type(error).__name__}: {error}).") from error
        if fault := _fault(answer, node):
            raise CrawlError(
                f"{request} returned {fault}. It must return a list of ids, empty if there are "
                "none, or a dict from each id to its edge's weight."
            )
        return answer


def real_edges(edges: pd.DataFrame) -> pd.DataFrame:
    """Leave out self-loops and edges of weight zero."""
    real = np.asarray(plain(edges["source"]) != plain(edges["target"]))
    if WEIGHT in edges:
        real = real & (edges[WEIGHT] != 0).to_numpy(bool, na_value=True)
    return edges[real]


def is_pair(source: Any) -> bool:
    """Say whether a source is two functions."""
    return isinstance(source, tuple | list) and len(source) == 2 and all(map(callable, source))


def _check_order(followers: Lister, followees: Lister) -> None:
    """Exchanged functions describe the reversed network without a contradiction."""
    first, second = (getattr(f, "__name__", "").lower() for f in (followers, followees))
    if any(w in first for w in _FOLLOWEE_WORDS) and any(w in second for w in _FOLLOWER_WORDS):
        raise NetworkError(
            f"The functions go in the order (followers, followees), but these are called {first} "
            f"and {second}. Exchange them, or rename them if the order is right."
        )


def _collected(answer: Any) -> Any:
    """Copy an answer. A generator may do its work, and fail, only now."""
    if isinstance(answer, Mapping):
        return dict(answer)
    if isinstance(answer, np.ndarray | pd.Series | pd.Index):
        return answer.tolist()
    is_list = isinstance(answer, Iterable) and not isinstance(answer, str | bytes | pd.DataFrame)
    return list(answer) if is_list else answer


def _fault(answer: Any, node: Hashable) -> str:
    """Say what is wrong with an answer. An id is of its node's kind: text, tuple or neither."""
    if not isinstance(answer, list | dict):
        return "None" if answer is None else f"a {type(answer).__name__}"
    for item in answer:
        alike = all(isinstance(item, kind) == isinstance(node, kind) for kind in (str, tuple))
        if (
            not (alike and isinstance(item, Hashable))
            or item is None
            or item is pd.NA
            or item != item
        ):
            return f"{item!r:.60}, which is no id like {node!r}"
    for weight in answer.values() if isinstance(answer, dict) else ():
        if not (isinstance(weight, Real) and 0 <= float(weight) < np.inf):
            return f"the weight {weight!r:.60}"
    return ""

"""The best items for many users or items: by predicted rating, by choice, or by likeness."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr

from ..._inputs.ids import UNKNOWN
from ..._inputs.memory import require_memory
from ..._inputs.positions import Positions
from ..._kernels.blas import serial_blas
from ..._kernels.threads import run, spans, use_threads
from ..._models.ranking.choices import Choices
from ..._models.ranking.events import Queries, distinct
from ..._models.ranking.top import Lists, best_of, floor, reaching, top
from ..common.limits import VALUES_PER_SLICE
from ..common.records import Ranking
from ..completers import Predictor
from .catalogue import Catalogue
from .requests import Excluded, Visits

# Four 8-byte columns, held by block, then joined, then as the caller's ids.
BYTES_PER_LINE = 96
# With fewer rows a product waits on memory, reading every item's vector for little work.
MIN_STEP = 128
# Ratings are first predicted for this many times the places of a list. So few pairs cost no
# more than one does, and mostly spare a single list the second look.
FIRST_LOOK, MIN_PAIRS = 2, 150
# Items count as alike only in so far as this many users could show it.
SHRINKAGE = 10


@dataclass(frozen=True)
class Ranker:
    """Makes lists of a catalogue's items, a block of them at a time."""

    catalogue: Catalogue
    n_threads: int | None

    def lists(self, asked: Any, n: int, excluded: Excluded) -> Lists:
        """Return a list for each of the `asked`, which have a length and can be sliced."""
        n = min(n, len(self.catalogue.items))
        require_memory(
            BYTES_PER_LINE * len(asked) * n,
            f"Recommending {n:,} items to each of {len(asked):,} users",
            "Give a smaller n, or ask for fewer users at a time.",
        )

        def block(at: slice) -> Lists:
            lists = self._best(asked[at], n, excluded.span(at))
            return lists._replace(rows=lists.rows + at.start)

        blocks = self._in_blocks(block, len(asked)) or [top(np.empty((0, 1)), n)]
        return Lists(*map(np.concatenate, zip(*blocks, strict=True)))

    def _best(self, asked: Any, n: int, excluded: Excluded) -> Lists:
        raise NotImplementedError

    def _lists_at_once(self) -> int:
        return max(MIN_STEP, VALUES_PER_SLICE // len(self.catalogue.items))

    def _in_blocks(self, block: Callable[[slice], Any], size: int) -> list:
        # Limiting BLAS would take longer than a single list does.
        with use_threads(self.n_threads), serial_blas() if size > 1 else nullcontext():
            return run(block, spans(size, self._lists_at_once()))


@dataclass(frozen=True)
class ByRating(Ranker):
    """The score is the predicted rating, before it is clipped."""

    predictor: Predictor

    def _lists_at_once(self) -> int:
        model = self.predictor.model
        return max(1, VALUES_PER_SLICE // (model.n_columns + (model.rank + 1) ** 2))

    @cached_property
    def general(self) -> np.ndarray:
        items = np.arange(len(self.catalogue.items))
        everything = Positions(np.full_like(items, UNKNOWN), items)
        return self.predictor.values(self.catalogue.rows, everything, clip=False)

    def _best(self, asked: np.ndarray, n: int, excluded: Excluded) -> Lists:
        scores = self.predictor.values(self.catalogue.rows.take(np.maximum(asked, 0)), clip=False)
        if UNKNOWN in asked:
            scores[asked == UNKNOWN] = self.general
        if self.catalogue.ratings is not None:
            Excluded(self.catalogue.by_user(asked)).blank(scores)
        return top(excluded.blank(scores), n)


@dataclass(frozen=True)
class ByChoice(Ranker):
    """The score is how likely an item is to be chosen, times the chance that it is liked.

    So no score is above the first factor, and few items need their rating predicted.
    """

    ranking: Ranking
    predictor: Predictor | None
    baseline: Callable[[Queries], np.ndarray] | None = None  # to stand in for the first factor

    @property
    def repeats(self) -> bool:
        return self.ranking.blend is not None and self.ranking.blend.signals.repeats

    @property
    def end(self) -> float | None:
        """The last time of the log, if it has times."""
        trends = self.ranking.blend.signals.trends if self.ranking.blend else None
        return None if trends is None else trends.end

    def _best(self, asked: Visits, n: int, excluded: Excluded) -> Lists:
        chosen = excluded.blank(self._chosen(queries := asked.queries(self.catalogue)))
        if not self.repeats:
            Excluded(queries.events).blank(chosen)
        if self.predictor is None:
            return top(chosen, n)

        def best_above(floors: np.ndarray) -> Lists:
            rows, items = reaching(chosen, floors)
            scores = self._if_liked(chosen[rows, items], asked.users[rows], items)
            return best_of(rows, items, scores, n)

        looked = floor(chosen, max(FIRST_LOOK * n, MIN_PAIRS // len(asked)))
        first, floors = best_above(looked), np.full(len(asked), -np.inf, np.float32)
        floors[first.rows[first.ranks == n]] = first.scores[first.ranks == n]
        return first if (floors >= looked).all() else best_above(floors)

    def scores(self, asked: Visits, rows: np.ndarray, items: np.ndarray) -> np.ndarray:
        """Of some known items, each for the visit at that place of `asked`."""
        order, scores = np.argsort(rows, kind="stable"), np.empty(len(rows), np.float32)
        starts = np.append(0, np.cumsum(np.bincount(rows, minlength=len(asked))))

        def block(span: slice) -> None:
            at = order[starts[span.start] : starts[span.stop]]
            chosen = self._chosen(asked[span].chained(self.catalogue))
            chosen = np.nan_to_num(chosen[rows[at] - span.start, items[at]])
            scores[at] = self._if_liked(chosen, asked.users[rows[at]], items[at])

        self._in_blocks(block, len(asked))
        return scores

    def _chosen(self, queries: Queries) -> np.ndarray:
        if self.baseline is not None:
            return self.baseline(queries)
        if self.ranking.blend is None:
            return self.ranking.choices.chosen(distinct(queries.events))
        return self.ranking.blend.chances(self.ranking.choices, queries)

    def _if_liked(self, chosen: np.ndarray, users: np.ndarray, items: np.ndarray) -> np.ndarray:
        if self.predictor is None:
            return chosen
        at = Positions(users.astype(np.int64), items.astype(np.int64))
        ratings = self.predictor.values(self.catalogue.rows, at, clip=False)
        liked = ndtr((ratings - self.ranking.mean) / self.ranking.spread).astype(np.float32)
        return np.minimum(chosen, chosen * liked)


@dataclass(frozen=True)
class ByLikeness(Ranker):
    """The score is the cosine of two items' vectors, shrunk where either has few users."""

    choices: Choices

    @cached_property
    def scales(self) -> np.ndarray:
        vectors, counts = self.choices.vectors, self.choices.counts
        lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors) * (1 + SHRINKAGE / counts))
        return np.divide(1, lengths, out=np.zeros(len(counts), np.float32), where=lengths > 0)

    def _best(self, asked: np.ndarray, n: int, excluded: Excluded) -> Lists:
        scores = (self.choices.vectors[asked] * self.scales[asked, None]) @ self.choices.vectors.T
        scores *= self.scales
        scores[np.arange(len(asked)), asked] = np.nan
        return top(scores, n)

"""The best items for many users or items, found for a block of them at a time."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from ..._inputs.ids import UNKNOWN
from ..._inputs.memory import require_memory
from ..._inputs.positions import Positions
from ..._kernels.blas import serial_blas
from ..._kernels.cells import Cells
from ..._kernels.threads import run, use_threads
from ..._models.ranking.top import Lists, spans, top
from ..common.limits import VALUES_PER_SLICE
from ..completers import Predictor
from .catalogue import Catalogue

# Four 8-byte columns, held by block, then joined, then as the caller's ids.
BYTES_PER_LINE = 96

T = TypeVar("T")


class Excluded(NamedTuple):
    """What the caller leaves out of some lists."""

    pairs: Cells | None = None  # with a row for each list
    items: np.ndarray | None = None  # a mask, for all lists

    def span(self, at: slice) -> "Excluded":
        return Excluded(self.pairs and self.pairs.span(at), self.items)

    def blank(self, scores: np.ndarray) -> np.ndarray:
        if self.pairs is not None:
            scores[self.pairs.cell_rows(), self.pairs.indices] = np.nan
        if self.items is not None:
            np.copyto(scores, np.nan, where=self.items)
        return scores


class Ranker(Protocol):
    @property
    def n_items(self) -> int:
        """The size of the catalogue."""

    @property
    def step(self) -> int:
        """How many lists to make at a time."""

    def best(self, asked: Any, n: int, excluded: Excluded) -> Lists:
        """Return a list for each of the `asked`, which have a length and can be sliced."""


def best_items(
    ranker: Ranker, asked: Any, n: int, excluded: Excluded, n_threads: int | None
) -> Lists:
    n = min(n, ranker.n_items)
    require_memory(
        BYTES_PER_LINE * len(asked) * n,
        f"Recommending {n:,} items to each of {len(asked):,} users",
        "Give a smaller n, or ask for fewer users at a time.",
    )

    def block(at: slice) -> Lists:
        lists = ranker.best(asked[at], n, excluded.span(at))
        return lists._replace(rows=lists.rows + at.start)

    blocks = in_blocks(block, len(asked), ranker.step, n_threads) or [top(np.empty((0, 1)), n)]
    return Lists(*map(np.concatenate, zip(*blocks, strict=True)))


def in_blocks(block: Callable[[slice], T], size: int, step: int, n_threads: int | None) -> list[T]:
    # Limiting BLAS would take longer than a single list does.
    with use_threads(n_threads), serial_blas() if size > 1 else nullcontext():
        return run(block, spans(size, step))


@dataclass(frozen=True)
class ByRating:
    """Ranks by the predicted rating, before it is clipped."""

    predictor: Predictor
    catalogue: Catalogue

    @property
    def n_items(self) -> int:
        return len(self.catalogue.items)

    @property
    def step(self) -> int:
        model = self.predictor.model
        return max(1, VALUES_PER_SLICE // (model.n_columns + (model.rank + 1) ** 2))

    @cached_property
    def general(self) -> np.ndarray:
        everything = Positions(np.full(self.n_items, UNKNOWN), np.arange(self.n_items))
        return self.predictor.values(self.catalogue.rows, everything, clip=False)

    def best(self, asked: np.ndarray, n: int, excluded: Excluded) -> Lists:
        scores = self.predictor.values(self.catalogue.rows.take(np.maximum(asked, 0)), clip=False)
        if UNKNOWN in asked:
            scores[asked == UNKNOWN] = self.general
        if self.catalogue.ratings is not None:
            Excluded(self.catalogue.by_user(asked)).blank(scores)
        return top(excluded.blank(scores), n)

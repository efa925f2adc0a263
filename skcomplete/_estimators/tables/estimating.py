"""A table's first estimates: each set of linked columns from its completer, the others by means."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._inputs.dense import cells_of_numbers
from ..._models.groups import GroupEffects
from ..._models.trees.donors import Described
from ..common.records import Part, TableFit, TableRows
from ..completers import EXACT, Predictor, all_estimates, completed, draws, predictor_of
from .encoding import Encoding

# Trees need a completion for each column, so their cost grows with the square of a part's width.
MAX_TREE_WIDTH = 100


class Guess(NamedTuple):
    """One column's estimates, from the rest of their rows."""

    values: np.ndarray
    is_exact: np.ndarray
    rows: Described


@dataclass(frozen=True)
class Estimates:
    fit: TableFit

    @cached_property
    def encoding(self) -> Encoding:
        return Encoding.of(self.fit)

    @cached_property
    def part_of(self) -> dict[int, Part]:
        """For each column of the matrix that has one."""
        return {place: part for part in self.fit.parts for place in part.columns.tolist()}

    @cached_property
    def for_trees(self) -> list[int]:
        """The columns of numbers or ranks whose parts are narrow enough."""
        parts = {at: self.part_of.get(place) for at, place in self.encoding.numeric.items()}
        return [at for at, p in parts.items() if p is None or len(p.columns) <= MAX_TREE_WIDTH]

    def with_effects(self, change: Callable[[GroupEffects], GroupEffects]) -> "Estimates":
        groupings = tuple(replace(own, effects=change(own.effects)) for own in self.fit.groupings)
        return Estimates(replace(self.fit, groupings=groupings)) if groupings else self

    def completed(self, rows: TableRows) -> np.ndarray:
        matrix = self.encoding.matrix(rows)
        result = np.where(np.isnan(matrix), self.fit.centres, matrix)
        for part in self.fit.parts:
            if len(at := np.flatnonzero(np.isnan(own := matrix[:, part.columns]).any(axis=1))):
                cells = cells_of_numbers(own[at])
                result[np.ix_(at, part.columns)] = completed(_predictor(part), cells)
        return result

    def drawn(self, rows: TableRows, seed: int, rng: np.random.Generator) -> np.ndarray:
        """A column outside the parts gets its mean."""
        matrix = self.encoding.matrix(rows)
        result = np.where(np.isnan(matrix), self.fit.centres, matrix)
        for part in self.fit.parts:
            cells = cells_of_numbers(matrix[:, part.columns])
            (result[:, part.columns],) = draws(_predictor(part), cells, [seed], rng)
        return result

    def guess(self, rows: TableRows, column: int) -> Guess:
        """Estimate a column of numbers or ranks as if it were all gaps."""
        place = self.encoding.numeric[column]
        hidden = np.arange(len(self.encoding.codecs)) == column
        matrix = self.encoding.matrix(self.encoding.without(rows, hidden))
        is_exact = np.zeros(len(matrix), bool)
        if part := self.part_of.get(place):
            own = matrix[:, part.columns]
            values, std = all_estimates(_predictor(part), cells_of_numbers(own), std=True)
            matrix[:, part.columns] = np.where(np.isnan(own), values, own)
            is_exact = std[:, part.columns.tolist().index(place)] < EXACT * self.fit.scales[place]
        else:
            matrix[:, place] = self.fit.centres[place]
        standard = self.standardised(matrix)
        # Links that are too weak to help a fill still matter to an analysis.
        others = np.nan_to_num(standard[:, self.encoding.owners < len(self.encoding.codecs)])
        described = Described(self.features(standard, place), standard[:, place], others)
        return Guess(matrix[:, place], is_exact, described)

    def standardised(self, matrix: np.ndarray) -> np.ndarray:
        return (matrix - self.fit.centres) / self.fit.scales

    def features(self, standard: np.ndarray, place: int) -> np.ndarray:
        """Of a number: the columns of its part, with its own estimate."""
        return standard[:, part.columns if (part := self.part_of.get(place)) else [place]]

    def level_features(self, matrix: np.ndarray, numbers: np.ndarray, column: int) -> np.ndarray:
        """Of a level: all other columns, since trees find borders that no test of a link does."""
        codecs, standard = self.encoding.codecs, self.standardised(matrix)
        many = (codecs[at].expand(numbers[:, at]) for at in self.encoding.many if at != column)
        return np.hstack([standard[:, self.encoding.owners != column], *map(np.nan_to_num, many)])

    def limits(self, column: int) -> tuple[float, float]:
        """Those of the completer's estimates."""
        place = self.encoding.numeric[column]
        if (part := self.part_of.get(place)) is None:
            return -np.inf, np.inf
        predictor = _predictor(part)
        if (bounds := predictor.refinement.bounds) is None:
            return predictor.model.value_range or (-np.inf, np.inf)
        low, high = bounds[:, part.columns.tolist().index(place)]
        return low, high


def _predictor(part: Part) -> Predictor:
    return predictor_of(part.completer).without_nan()

"""Draw a table's gaps, for multiple imputation.

The completers' draws have the right spread and correlations, but are Gaussian. So each number is
drawn again, given the rest of its row, from the values that like rows had in the fit.
"""

from collections.abc import Iterable

import numpy as np

from ..._models.trees.donors import MIN_LEAF, Donors
from ..common.records import TableRows
from .estimating import Estimates
from .filling import chances, has_its_sign, keep_positive


def draw(model: Estimates, rows: TableRows, rng: np.random.Generator) -> np.ndarray:
    """Return the numbers with a draw in place of each NaN."""
    seed, sample = int(rng.integers(2**31)), model.fit.sample
    model = model.with_effects(lambda effects: effects.drawn(rng))
    drawn = _from_completers(model, rows, seed, rng)
    if sample is not None:
        known = _from_completers(model, sample, seed, rng)
        for column in rng.permutation(model.for_trees).tolist():
            pool = _Pool(model, known.take(~np.isnan(sample.numbers[:, column])), column, rng)
            for given, table in (sample, known), (rows, drawn):
                for at in model.encoding.batches(np.isnan(given.numbers[:, column])):
                    table.numbers[at, column] = pool.draw(table.take(at), rng)
    _draw_levels(model, drawn, model.encoding.many, rng)
    return drawn.numbers


def _from_completers(
    model: Estimates, rows: TableRows, seed: int, rng: np.random.Generator
) -> TableRows:
    """The levels that have indicators, and then all numbers given those."""
    encoding, drawn = model.encoding, rows.with_numbers(rows.numbers.copy(order="F"))
    _draw_levels(model, drawn, (at for at in encoding.unordered if at in encoding.spans), rng)
    for at in encoding.batches(np.isnan(drawn.numbers[:, list(encoding.spans)]).any(axis=1)):
        given = drawn.take(at)
        numbers = encoding.likeliest(model.drawn(given, seed, rng))
        numbers = np.where(np.isnan(given.numbers), numbers, given.numbers)
        keep_positive(model, given, numbers)
        drawn.numbers[at] = numbers
    return drawn


def _draw_levels(
    model: Estimates, drawn: TableRows, columns: Iterable[int], rng: np.random.Generator
) -> None:
    """Each given those before it."""
    for column in columns:
        for at in model.encoding.batches(np.isnan(drawn.numbers[:, column])):
            own = chances(model, model.completed(drawn.take(at)), drawn.numbers[at], column)
            below = own.cumsum(axis=1)[:, :-1] < rng.random((len(at), 1))
            drawn.numbers[at, column] = below.sum(axis=1)


class _Pool:
    """The rows that have a value in one column, as donors."""

    def __init__(
        self, model: Estimates, rows: TableRows, column: int, rng: np.random.Generator
    ) -> None:
        self._model, self._column, self._donors = model, column, None
        place, guess = model.encoding.numeric[column], model.guess(rows, column)
        free, self._scale = ~guess.is_exact, model.fit.scales[place]
        self._values = rows.numbers[free, column]
        if len(self._values) >= (2 * MIN_LEAF if place in model.part_of else 1):
            standard = (self._values - model.fit.centres[place]) / self._scale
            self._donors = Donors(guess.rows.take(free), standard, rng)

    def draw(self, rows: TableRows, rng: np.random.Generator) -> np.ndarray:
        """Without donors, a row keeps the draw that it has."""
        model, column = self._model, self._column
        guess, values = model.guess(rows, column), rows.numbers[:, column]
        likeliest = model.encoding.codecs[column].likeliest
        if self._donors is not None:
            donors, moves = self._donors.draw(guess.rows, rng)
            given = self._values[donors]
            moved = likeliest((given + self._scale * moves)[:, None])
            low, high = model.limits(column)
            is_possible = has_its_sign(model, column, moved) & (low <= moved) & (moved <= high)
            drawn = np.where(is_possible, moved, likeliest(given[:, None]))
            values = np.where(guess.is_exact, values, drawn)
        exact = likeliest(guess.values[:, None])
        return np.where(guess.is_exact & has_its_sign(model, column, exact), exact, values)

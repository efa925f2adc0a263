"""Fill a table's gaps: the completers estimate them, and trees correct those estimates."""

import numpy as np

from ..common.records import TableRows
from .estimating import Estimates


def fill(model: Estimates, rows: TableRows) -> np.ndarray:
    """Return the numbers with the likeliest value in place of each NaN."""
    fit, encoding, filled = model.fit, model.encoding, rows.numbers.copy(order="F")
    for batch in encoding.batches(np.isnan(rows.numbers).any(axis=1)):
        given = rows.take(batch)
        gaps, estimates = np.isnan(given.numbers), model.completed(given)
        corrected = estimates.copy()
        for (column, place), trees in zip(encoding.numeric.items(), fit.corrections, strict=False):
            if trees is not None:
                own = model.standardised(estimates[at := gaps[:, column]])
                change = fit.scales[place] * trees.change(model.features(own, place), own[:, place])
                corrected[at, place] = (estimates[at, place] + change).clip(*model.limits(column))
        numbers = np.where(gaps, encoding.likeliest(corrected), given.numbers)
        for column in encoding.unordered:
            at = gaps[:, column]
            own = chances(model, estimates[at], given.numbers[at], column)
            numbers[at, column] = own.argmax(axis=1)
        keep_positive(model, given, numbers)
        _restore_relations(model, given, numbers)
        filled[batch] = numbers
    return filled


def chances(model: Estimates, matrix: np.ndarray, numbers: np.ndarray, column: int) -> np.ndarray:
    """The mean of the trees' votes and the estimated indicators, which alone blur the borders."""
    encoding, forests, found = model.encoding, model.fit.forests, []
    codec = encoding.unordered[column]
    if column in encoding.spans:
        found.append(codec.chances(matrix[:, encoding.spans[column]]))
    if forests:
        forest = forests[list(encoding.unordered).index(column)]
        found.append(forest.votes(model.level_features(matrix, numbers, column), len(codec.levels)))
    return np.mean(found, axis=0)


def keep_positive(model: Estimates, given: TableRows, numbers: np.ndarray) -> None:
    """In a positive column, replace each 0 that is not exact by the lowest value of the fit."""
    for column in np.flatnonzero(model.fit.lowest > 0).tolist():
        at = np.flatnonzero(np.isnan(given.numbers[:, column]) & (numbers[:, column] == 0))
        if len(at):
            at = at[~model.guess(given.take(at), column).is_exact]
            numbers[at, column] = model.fit.lowest[column]


def has_its_sign(model: Estimates, column: int, values: np.ndarray) -> np.ndarray:
    lowest = model.fit.lowest[column]
    return (values > 0) | (lowest < 0) | ((values == 0) & (lowest == 0))


def _restore_relations(model: Estimates, given: TableRows, numbers: np.ndarray) -> None:
    """Rounding and bounds can break a total in a row of several gaps. One of them then makes up."""
    gaps, exact = np.isnan(given.numbers), model.fit.in_relations
    several = gaps[:, exact].sum(axis=1) > 1
    for column in exact.tolist():
        codec = model.encoding.codecs[column]
        may_have_moved = codec.kind != "number" or model.fit.lowest[column] >= 0
        if may_have_moved and len(at := np.flatnonzero(gaps[:, column] & several)):
            guess = model.guess(given.with_numbers(numbers).take(at), column)
            values = codec.likeliest(guess.values[:, None])
            fits = guess.is_exact & has_its_sign(model, column, values)
            numbers[at[fits], column] = values[fits]

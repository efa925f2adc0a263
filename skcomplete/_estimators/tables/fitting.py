"""Fit a table in three stages: find linked columns, give each set a completer, and add trees."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from ..._inputs.dense import cells_of_numbers
from ..._inputs.memory import require_memory
from ..._kernels.blas import serial_blas
from ..._kernels.blocks import LocalBlocks
from ..._kernels.threads import run, use_threads
from ..._models.links import centres_and_scales, linked_sets
from ..._models.trees.forest import Correction, Forest
from ..._solver import working_bytes
from ..common.limits import VALUES_PER_SLICE
from ..common.records import Part, TableFit, TableRows
from ..completers import fit_blocks
from .encoding import Encoding
from .estimating import Estimates

# More rows than this add time to a fit but no accuracy, so a sample is fitted.
MAX_FITTED_ROWS = 100_000
# Trees are as large as the rows that they see, and on too few their weight is chance.
MIN_FOREST_ROWS, MAX_FOREST_ROWS = 20, 2000
# So many rows stay in the model, as donors and to measure its errors on.
MAX_KEPT_ROWS = 5000
# For each cell of the matrix: dense twice, and then as a value with its position.
BYTES_TO_ENCODE = 29


def fit_table(blank: TableFit, rows: TableRows, names: list[str]) -> TableFit:
    """Go on from the codecs and groupings. `names` are those of the matrix's columns."""
    rng = np.random.default_rng(0)
    drawn = Estimates(blank).with_effects(lambda effects: effects.drawn(rng)).fit
    fit = _with_completers(drawn, rows.take(_covering(rows, MAX_FITTED_ROWS)), names)
    model = Estimates(fit)
    with use_threads(fit.completer.n_threads), serial_blas():
        corrections, in_relations = _corrections(model, rows)
        forests = _forests(model, rows)
    lowest = np.full(len(model.encoding.codecs), -np.inf)
    for column in model.encoding.numeric.keys() - set(fit.unbounded):
        is_number = model.encoding.codecs[column].kind != "ordered"
        if is_number and isinstance(fit.completer.value_range, str):
            lowest[column] = np.nanmin(rows.numbers[:, column])
    sample = rows.take(_covering(rows, MAX_KEPT_ROWS))
    fit = replace(fit, corrections=corrections, in_relations=in_relations, forests=forests)
    return replace(fit, groupings=blank.groupings, lowest=lowest, sample=sample)


def _with_completers(blank: TableFit, rows: TableRows, names: list[str]) -> TableFit:
    encoding, n_rows, width = Encoding.of(blank), len(rows.numbers), len(names)
    require_memory(
        BYTES_TO_ENCODE * (n_rows + width) * width
        + working_bytes(n_rows, width, n_rows * width, 0),
        f"Fitting {n_rows:,} rows by {width:,} columns, one for each level,",
        "Fit on fewer rows, or name the columns of many levels in passthrough.",
    )
    matrix = encoding.matrix(rows)
    judged = _at_most(max(MAX_KEPT_ROWS, VALUES_PER_SLICE // width // 4), np.arange(n_rows))
    with serial_blas():
        sets = linked_sets(matrix[judged], encoding.owners)
    sets = [own for own in sets if encoding.owners[own[0]] < len(encoding.codecs)]
    free = [encoding.numeric[column] for column in blank.unbounded]

    def fitted(columns: np.ndarray) -> Part:
        completer: Any = clone(blank.completer)
        blocks = LocalBlocks.from_cells(cells_of_numbers(matrix[:, columns]))
        labels, unbounded = pd.Index(names)[columns], np.flatnonzero(np.isin(columns, free))
        fit_blocks(completer, blocks, labels, wide=True, unbounded=unbounded.tolist())
        return Part(completer, columns)

    parts = tuple(map(fitted, sets or [np.flatnonzero(encoding.owners == encoding.owners[0])]))
    centres, scales = centres_and_scales(matrix)
    return replace(blank, completer=parts[0].completer, parts=parts, centres=centres, scales=scales)


def _corrections(
    model: Estimates, rows: TableRows
) -> tuple[tuple[Correction | None, ...], np.ndarray]:
    """Trees learn from rows that were completed without their column, as a gap's row is.

    They would break an exact relation, so its columns get none, and are returned.
    """
    fit, lessons, exact = model.fit, {}, []
    for column in model.for_trees:
        if (place := model.encoding.numeric[column]) in model.part_of:
            own = _with_value(rows, column)
            guess = model.guess(own, column)
            if guess.is_exact.any():
                exact.append(column)
            elif len(own.numbers) >= MIN_FOREST_ROWS:
                values = (own.numbers[:, column] - fit.centres[place]) / fit.scales[place]
                lessons[column] = guess.rows.features, guess.rows.estimates, values
    found = dict(run(lambda column: (column, Correction.fit(*lessons[column])), list(lessons)))
    return tuple(map(found.get, model.encoding.numeric)), np.array(exact, int)


def _forests(model: Estimates, rows: TableRows) -> tuple[Forest, ...]:
    """Each sees its rows again with more of them hidden, since new rows may have more gaps."""
    encoding, rng, forests = model.encoding, np.random.default_rng(0), []
    for column in encoding.unordered if len(encoding.codecs) > 1 else ():
        own = _with_value(rows, column)
        own = own.take(np.tile(np.arange(n_rows := len(own.numbers)), 2))
        hidden = rng.random(own.numbers.shape) < rng.random((2 * n_rows, 1))
        hidden[:n_rows], hidden[:, column] = False, True
        given = encoding.without(own, hidden)
        features = model.level_features(model.completed(given), given.numbers, column)
        forests.append(Forest.of_classes(features, own.numbers[:, column].astype(int)))
    return tuple(forests)


def _with_value(rows: TableRows, column: int) -> TableRows:
    return rows.take(_at_most(MAX_FOREST_ROWS, np.flatnonzero(~np.isnan(rows.numbers[:, column]))))


def _covering(rows: TableRows, size: int) -> np.ndarray:
    """A sample, with the first cell of each column, so that none is left without any."""
    chosen = _at_most(size, np.arange(len(rows.numbers)))
    return np.union1d(chosen, np.isnan(rows.numbers).argmin(axis=0))


def _at_most(size: int, rows: np.ndarray) -> np.ndarray:
    return rows if len(rows) <= size else np.random.default_rng(0).choice(rows, size, replace=False)

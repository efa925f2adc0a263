"""Filter (Algorithm 1): a row or a column whose residual stands out counts for less.

No decision is kept. So a line that only fitted badly while the rank was too low comes back.
"""

import numpy as np

from ..._kernels.blocks import Blocks
from ..._kernels.residuals import log_sums
from ..._kernels.threads import run
from ..._lowrank.outliers import excess_logs
from ..._lowrank.units import MIN_NOISE, TINY
from ..data.lines import ROWS
from ..fit import Fit
from ..settings import Settings
from .representative import leverages, quantile_by_cell, representative, test
from .residuals import Residual

# No line weighs more, or a constant one would take the fit over.
MAX_WEIGHT = 2.0
# Only this share of the lines, or `alpha`, can be far noisier than the typical one. Beyond it they
# are the data, as in a table where the other columns are exact sums of each other.
MINORITY = 0.3


def filter_lines(
    fit: Fit, parts: Blocks[Residual], settings: Settings
) -> tuple[list[np.ndarray], float]:
    """The weights of the rows and of the columns, and the variance of a typical cell.

    A line's variance is read from its mean log squared residual, with what is unknown of each cell
    added. No square counts for more than the last limit, and the lines that it crosses count by
    their weights, with their own variances taken off.
    """
    found = [leverages(fit, side) for side in fit.sides]
    tests = [test(side, own[0], settings.mu) for side, own in zip(fit.sides, found, strict=True)]
    weights = [side.weights for side in fit.sides]
    least = np.log(max(settings.plain_variance, MIN_NOISE)) - 1
    for at, side in enumerate(fit.sides):  # in turn, or both would take the blame for one region
        terms = [
            np.column_stack([lines.unknown + MIN_NOISE, -np.log(own) - tested, np.minimum(own, 1)])
            for lines, own, tested in zip(fit.sides, weights, tests, strict=True)
        ]
        by_row, by_column = parts.sum(_log_sums, terms[0], terms[1], float(np.log(fit.limit)))
        counts, sums = (np.vstack(by_row) if at == ROWS else by_column).T
        alone = np.log(side.unknown + fit.noise)  # one cell cannot show that its line is wrong
        logs = np.maximum(np.where(side.counts > 1, sums / np.maximum(counts, TINY), alone), least)
        most_lines = quantile_by_cell(logs, side.counts, 1 - max(settings.alpha, MINORITY))
        typical = float(np.exp(max(quantile_by_cell(logs, side.counts), most_lines - 2) + 1))
        over = excess_logs(logs + tests[at], counts, typical)
        # Garbage has to end up quieter than the noise, or it would earn a direction of its own.
        over += np.clip(over - 1, 0, 2)
        most = np.minimum(representative(found[at][1], settings.mu), MAX_WEIGHT)
        weights[at] = np.maximum(np.minimum(np.exp(-over), most), TINY)
    return weights, typical


def _log_sums(
    part: Residual, rows: np.ndarray, columns: np.ndarray, cap: float
) -> tuple[list[np.ndarray], np.ndarray]:
    rows = rows[part.block.span].copy()
    by_row = np.empty((len(rows), 2))

    def add(span: tuple[slice, tuple[np.ndarray, ...]]) -> np.ndarray:
        (at, cells), by_column = span, np.zeros((len(columns), 2))
        log_sums(*cells, rows[at], columns.copy(), cap, by_row[at], by_column)
        return by_column

    return [by_row], np.add.reduce(run(add, part.spans()))

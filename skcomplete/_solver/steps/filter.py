"""Filter (Algorithm 1): a row or a column whose residual stands out counts for less.

No decision is kept. So a line that only fitted badly while the rank was too low comes back.
"""

from functools import reduce
from typing import Any

import numpy as np

from ..._kernels.blocks import Blocks, add_sums
from ..._kernels.compiling import Arrays
from ..._kernels.residuals import log_sums
from ..._kernels.threads import run
from ..._lowrank.noise import likeliest_t_dof, line_weights
from ..._lowrank.outliers import excess_logs
from ..._lowrank.units import MIN_NOISE, TINY
from ..data.blocks import Residual
from ..data.lines import ROWS
from ..fit import Fit, Lines
from ..settings import Settings
from .representative import leverages, quantile_by_cell, representative, test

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
        summed = parts.sum(_log_sums, terms[0], terms[1], float(np.log(fit.limit)), at == ROWS)
        counts, sums = (np.vstack(summed) if at == ROWS else summed).T
        alone = np.log(side.unknown + fit.noise)  # one cell cannot show that its line is wrong
        logs = np.maximum(np.where(side.counts > 1, sums / np.maximum(counts, TINY), alone), least)
        most_lines = quantile_by_cell(logs, side.counts, 1 - max(settings.alpha, MINORITY))
        typical = float(np.exp(max(quantile_by_cell(logs, side.counts), most_lines - 2) + 1))
        over = excess_logs(logs + tests[at], counts, typical)
        # Garbage has to end up quieter than the noise, or it would earn a direction of its own.
        over += np.clip(over - 1, 0, 2)
        own = np.exp(-over)
        if settings.has_floor and settings.alpha and not settings.plain_variance:
            own = np.minimum(_by_variance(side, over < 1), np.where(over > 0, own, np.inf))
        most = np.minimum(representative(found[at][1], settings.mu), MAX_WEIGHT)
        weights[at] = np.maximum(np.minimum(own, most), TINY)
    return weights, typical


def _by_variance(side: Lines, is_sound: np.ndarray) -> np.ndarray:
    """Logarithms blur how sound lines differ. Once the noise is held, their squares can tell."""
    counts = np.maximum(side.n_sound - side.effective_dof, 0)
    typical = max(quantile_by_cell(side.energies / np.maximum(counts, 1), counts), MIN_NOISE)
    energies = side.energies / typical
    t_dof = likeliest_t_dof(counts * is_sound, energies * is_sound)
    return line_weights(counts, energies, t_dof, False).clip(1 / np.e)


def _log_sums(
    part: Residual, rows: np.ndarray, columns: np.ndarray, cap: float, of_rows: bool
) -> Any:
    """A list of the rows' sums, or an array of the columns'."""

    def add(span: tuple[slice, Arrays]) -> Any:
        own = rows[part.block.span][span[0]].copy()
        sums = np.zeros((len(own if of_rows else columns), 2))
        log_sums(span[1], (own, columns.copy()), cap, of_rows, sums)
        return [sums] if of_rows else sums

    return reduce(add_sums, run(add, part.runs()))

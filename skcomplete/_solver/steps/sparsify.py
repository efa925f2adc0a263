"""Sparsify (Algorithm 4): a cell whose residual is gross for its row and column counts for less."""

from dataclasses import replace

import numpy as np

from ..._kernels.blocks import Blocks
from ..._kernels.cells import Cells, stack
from ..._kernels.compiling import Arrays
from ..._kernels.residuals import weigh_cells
from ..._kernels.threads import run
from ..data.blocks import Residual
from ..fit import Fit


def sparsify(fit: Fit, parts: Blocks[Residual], weights: list[np.ndarray], limit: float) -> Fit:
    """The fit with these weights for its lines, and with those that follow for its cells."""
    outliers, by_row, by_column = parts.sum(_weigh_cells, weights[0], weights[1], limit)
    n_sound, energies = zip(np.vstack(by_row).T, by_column.T, strict=True)
    fit = fit.with_sides(weights=weights, n_sound=n_sound, energies=energies)
    return replace(fit, outliers=stack(outliers), limit=limit)


def _weigh_cells(
    part: Residual, rows: np.ndarray, columns: np.ndarray, limit: float
) -> tuple[list[Cells], list[np.ndarray], np.ndarray]:
    rows, weights = rows[part.block.span].copy(), np.empty_like(part.values)
    by_row = np.empty((len(rows), 2))

    def add(span: tuple[slice, Arrays]) -> np.ndarray:
        (at, cells), by_column = span, np.zeros((len(columns), 2))
        weigh_cells(cells, (rows[at], columns.copy()), limit, (weights, by_row[at], by_column))
        return by_column

    by_column = np.add.reduce(run(add, part.runs()))
    outliers = part.block.cells.with_values(weights).pick(np.flatnonzero(weights < 1))
    return [outliers], [by_row], by_column

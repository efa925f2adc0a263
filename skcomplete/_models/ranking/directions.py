"""Find the mask's leading directions by Power, and the ridge by pairs that are held out."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._kernels.blocks import LocalBlocks
from ..._kernels.cells import Cells
from ..._kernels.threads import run, spans
from ..._solver import Leading, Operator, Part
from .choices import Choices, line_scales
from .top import ndcg, top

# One direction for so many items, but enough for a small catalogue, and within reason for memory.
ITEMS_PER_VECTOR, MIN_VECTORS, MAX_VECTORS = 32, 128, 1024
# The ridges tried, in units of the eigenvalue that noise reaches. The last gives popularity.
RIDGES = (2, 3, 4.5, 7, 14, 50)
# A ridge is judged by the lists of so many users, of this length.
N_JUDGES, JUDGED_PLACES = 2000, 30

# Vectors, items and lists that one thread takes at a time, so that its arrays stay small.
PANEL, ITEMS_AT_ONCE, LISTS_AT_ONCE = 32, 2048, 125
# Eigenvalues below this share of the largest are the rounding of float32.
MIN_EIGENVALUE = 1e-5


def n_vectors(shape: tuple[int, int], given: int | None) -> int:
    wanted = given or min(max(shape[1] // ITEMS_PER_VECTOR, MIN_VECTORS), MAX_VECTORS)
    return min(wanted, *shape)


def choices_of(leading: Leading, cells: Cells, ridge: float) -> Choices:
    return Choices.of(leading, cells.column_counts(), ridge * _noise_edge(cells))


def best_ridge(leading: Leading, cells: Cells, given: Cells, sought: Cells) -> float:
    """The one whose lists, for users who have chosen what is `given`, find most of `sought`."""
    counts, edge = cells.column_counts(), _noise_edge(cells)
    n_judges = min(given.n_rows, cells.n_rows, N_JUDGES)
    judges = np.arange(n_judges) * given.n_rows // max(n_judges, 1)
    given, sought = given.take(judges), sought.take(judges)

    def gain(choices: Choices, at: slice) -> float:
        shown, hits = given.span(at), sought.span(at)
        scores = choices.chosen(shown)
        scores[shown.cell_rows(), shown.indices] = np.nan
        return float(ndcg(top(scores, JUDGED_PLACES), hits, hits.counts, JUDGED_PLACES).sum())

    rivals = (Choices.of(leading, counts, ridge * edge) for ridge in RIDGES)
    gains = [sum(run(partial(gain, own), spans(n_judges, LISTS_AT_ONCE))) for own in rivals]
    return RIDGES[int(np.argmax(gains))]


def _noise_edge(cells: Cells) -> float:
    """The mean row's plus the mean column's sum of squares in B: about what noise could give s."""
    by_row = cells.sum_by_row(line_scales(cells.column_counts())[:, None].astype(float) ** 2)
    total = float(line_scales(cells.counts) ** 2 @ by_row[:, 0])
    return total * (1 / cells.n_rows + 1 / cells.n_columns)


def power(cells: Cells, basis: np.ndarray, n_steps: int, on_step: Callable[[], object]) -> Leading:
    """Block iteration within the memory of `basis`, which may be a thousand vectors wide."""
    rows = LocalBlocks.from_cells(cells)
    blocks = rows.map(lambda block: Part.of_mask(block.cells, line_scales(block.cells.counts)))
    mask = Operator(blocks, line_scales(cells.column_counts()), 1, 1)

    def multiply(panel: slice) -> None:
        basis[:, panel] = mask.gram_times(basis[:, panel])

    for _ in range(n_steps):
        run(multiply, spans(basis.shape[1], PANEL))
        values = _orthonormalise(basis)
        basis = basis[:, : len(values)]
        on_step()
    return Leading(values, basis)


def _orthonormalise(basis: np.ndarray) -> np.ndarray:
    """Put the left singular vectors in the first columns, and return their singular values."""

    def gram(own: list[slice]) -> Any:
        return sum(part.T @ part for part in (basis[at].astype(float) for at in own))

    def rotate(at: slice) -> None:
        basis[at, : len(values)] = basis[at] @ rotation

    parts = spans(len(basis), ITEMS_AT_ONCE)
    squares, axes = np.linalg.eigh(sum(run(gram, [parts[k::4] for k in range(len(parts[:4]))])))
    kept = np.flatnonzero(squares > MIN_EIGENVALUE**2 * squares[-1])[::-1]
    values = np.sqrt(squares[kept])
    rotation = (axes[:, kept] / values).astype(np.float32)
    run(rotate, parts)
    return values

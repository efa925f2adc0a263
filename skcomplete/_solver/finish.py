"""Regress every row on the final columns, and complete the model with what the rows show."""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from .._kernels.blocks import Blocks, RawBlock, add_sums
from .._lowrank.folding import Regressed, regress_rows
from .._lowrank.model import Model, Rows
from .._lowrank.units import MIN_RESIDUAL
from .._lowrank.weak_links import has_undetermined, undetermined
from .columns import Final
from .settings import Settings
from .trust import average_line, judge, usual_columns, usual_lines

# Cells that are drawn to tell how much of the matrix is undetermined.
N_PROBES = 2000
# So many rows are regressed at a time.
BATCH_ROWS = 25_000


class Finished(NamedTuple):
    model: Model
    rows: Rows
    row_support: np.ndarray
    undetermined_share: float  # of all cells, about
    overrun: float  # the share of garbage rows or columns, if it is beyond `alpha`


def finish(raw: Blocks[RawBlock], settings: Settings, final: Final) -> Finished:
    column_model, columns, limit = final.model, final.model.columns, final.limit
    parts, sums = raw.sum(_regress_block, final, settings.keeps_covariances)
    rows = _joined(parts, raw.shape[0])
    moments = column_model.column_moments / max(column_model.noise, MIN_RESIDUAL**2)
    verdict = judge(rows.means, moments, rows.misfits, rows.residual_dof, limit, settings.alpha)
    usual = usual_lines(rows.trusted(limit), rows.counts > 0, rows.pieces)
    classes, n_pieces = _classes(rows, limit), int(columns.pieces.max()) + 1
    best = classes.any(axis=1).argmax()
    mean, covariance = average_line(rows.means[classes[best]], sums[best])
    no, first, still = np.zeros(1, bool), np.zeros(1, np.int32), np.zeros_like(rows.draws[:1])
    model = Model(
        **vars(column_model),
        average_row=Rows(mean, covariance.astype(np.float32), np.ones(1), no, first, still),
        piece_rows=_piece_means(rows.means, rows.pieces, usual, n_pieces),
        piece_columns=_piece_means(columns.means, columns.pieces, usual_columns(columns), n_pieces),
        misfit_limit=limit,
    )
    judged, rng, share = rows.rows(model), np.random.default_rng(settings.seed), 0.0
    if has_undetermined(model) and rows.counts.any():
        seen = map(np.flatnonzero, (rows.counts, columns.patterned))
        of_rows, of_columns = (rng.choice(lines, N_PROBES) for lines in seen)
        share = float(np.mean(undetermined(model, judged, (of_rows, of_columns))))
    overrun = max(verdict.overrun, final.overrun) * model.weighted
    return Finished(model, judged, verdict.support, share, overrun)


def _piece_means(means: np.ndarray, pieces: np.ndarray, usual: np.ndarray, n: int) -> np.ndarray:
    members = csc_array((usual.astype(float), pieces, np.arange(len(pieces) + 1)), (n, len(pieces)))
    return members @ means / np.maximum(members.sum(axis=1), 1)[:, None]


def _classes(rows: Regressed, limit: float) -> np.ndarray:
    """The first of these that has any rows stands for the main piece."""
    return np.array([rows.trusted(limit), rows.counts > 0, rows.counts >= 0]) & (rows.pieces == 0)


def _regress_block(
    block: RawBlock, final: Final, keeps_covariances: bool
) -> tuple[list[Regressed], np.ndarray]:
    """Also returns the sum of the covariances in each of the `_classes`."""

    def of_tile(at: slice) -> tuple[list[Regressed], np.ndarray]:
        own = None if final.features is None else final.features[block.span][at]
        rows = regress_rows(final.model, block.cells.span(at), True, own, final.dtype)[0]
        sums = _classes(rows, final.limit).astype(np.float32) @ rows.covariances
        kept = rows.covariances if keeps_covariances else rows.covariances[:, :0].copy()
        return [rows._replace(covariances=kept)], sums.astype(float)

    return reduce(add_sums, map(of_tile, block.cells.split(block.cells.n_rows // BATCH_ROWS)))


def _joined(parts: list[Regressed], n_rows: int) -> Regressed:
    """Empty the list one part at a time, since all the covariances may not fit twice."""
    whole = Regressed._make(np.empty((n_rows, *a.shape[1:]), a.dtype) for a in parts[0])
    while parts:
        for array, own in zip(whole, parts.pop(), strict=True):
            array[n_rows - len(own) : n_rows] = own
        n_rows -= len(own)
    return whole

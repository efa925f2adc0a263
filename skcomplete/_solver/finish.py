"""Regress every row on the final columns, and complete the model with what the rows show."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from .._kernels.blocks import Blocks, RawBlock
from .._lowrank.folding import Regressed, regress_rows
from .._lowrank.model import ColumnModel, Model, Rows
from .._lowrank.units import MIN_RESIDUAL
from .._lowrank.weak_links import has_undetermined, undetermined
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


def finish(
    raw: Blocks[RawBlock],
    settings: Settings,
    column_model: ColumnModel,
    limit: float,
    of_columns: float,
    features: np.ndarray | None,
    dtype: type,
) -> Finished:
    """``of_columns`` is their overrun."""
    parts, columns = (
        raw.collect(_regress_block, column_model, features, dtype),
        column_model.columns,
    )
    rows = _joined((parts.pop(0) for _ in range(len(parts))), raw.shape[0])
    moments = column_model.column_moments / max(column_model.noise, MIN_RESIDUAL**2)
    verdict = judge(rows.means, moments, rows.misfits, rows.residual_dof, limit, settings.alpha)
    trusted = (rows.residual_dof >= 1) & (rows.misfits <= limit)
    usual, n_pieces = (
        usual_lines(trusted, rows.counts > 0, rows.pieces),
        int(columns.pieces.max()) + 1,
    )
    mean, covariance = average_line(rows.means, rows.covariances, usual & (rows.pieces == 0))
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
        at = [
            rng.choice(np.flatnonzero(seen), N_PROBES) for seen in (rows.counts, columns.patterned)
        ]
        share = float(np.mean(undetermined(model, judged, (at[0], at[1]))))
    overrun = max(verdict.overrun, of_columns) * model.weighted
    return Finished(model, judged, verdict.support, share, overrun)


def _piece_means(means: np.ndarray, pieces: np.ndarray, usual: np.ndarray, n: int) -> np.ndarray:
    members = csc_array((usual.astype(float), pieces, np.arange(len(pieces) + 1)), (n, len(pieces)))
    return members @ means / np.maximum(members.sum(axis=1), 1)[:, None]


def _regress_block(
    block: RawBlock, model: ColumnModel, features: np.ndarray | None, dtype: type
) -> Regressed:
    def of_tile(at: slice) -> Regressed:
        own = None if features is None else features[block.span][at]
        return regress_rows(model, block.cells.span(at), True, own, dtype)[0]

    return _joined(
        map(of_tile, block.cells.split(block.cells.n_rows // BATCH_ROWS)), block.cells.n_rows
    )


def _joined(parts: Iterator[Regressed], n_rows: int) -> Regressed:
    """Take in one part at a time, since all the covariances may not fit twice."""
    whole, start = None, 0
    for part in parts:
        if len(part.means) == n_rows:
            return part
        whole = whole or Regressed._make(np.empty((n_rows, *a.shape[1:]), a.dtype) for a in part)
        for array, own in zip(whole, part, strict=True):
            array[start : start + len(own)] = own
        start += len(own)
        del part, own
    assert whole is not None
    return whole

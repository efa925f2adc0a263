"""What a fit has to warn of: that it did not converge, bad data, and gaps it cannot fill."""

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from ..._inputs.dense import cells_of_numbers
from ..._inputs.frames import LABELS_SHOWN
from ..._inputs.warn import warn
from ..._inputs.wide import Table
from ..._kernels.blocks import Blocks, RawBlock
from ..._lowrank import Model, Rows
from ..._models.mixture.selection import dense
from ..._solver import TABLE_DENSITY, Solution, Stop
from ..common.names import warn_of_empty_columns
from ..common.time_order import warn_if_interpolation_wins
from .checks import tenfold_misses, trusted_share
from .predictor import Predictor
from .results import completed

# Undetermined gaps are warned of from this share of the matrix. Any rating set has a few.
LARGE_SHARE = 0.05
# Logarithms are advised from this many tenfold misses, if they are over this share of the fills.
MIN_MISSES, MISSED_SHARE = 3, 0.005


def warn_of_fit(solution: Solution, name: str, alpha: float) -> None:
    found, outcome = solution
    if outcome.stop is Stop.DIVERGED:
        warn(
            f"{name} diverged after {outcome.n_sweeps} sweeps. Its best sweep is kept, at a "
            f"relative residual of {outcome.residual:.3g}, and may be far off. Gaps that depend "
            "on the values can cause this. Try a lower rank.",
            ConvergenceWarning,
        )
    if outcome.stop is Stop.MAX_ITER:
        warn(
            f"{name} did not converge in {outcome.n_sweeps} sweeps; the relative residual "
            f"reached is {outcome.residual:.3g}. Raise max_iter.",
            ConvergenceWarning,
        )
    if found.overrun:
        warn(
            f"{found.overrun:.0%} of the rows or columns do not fit the model of the others, "
            f"more than alpha={alpha:g} allows for. Check those lines, or raise alpha."
        )
    if outcome.spike_share:
        warn(
            f"About {outcome.spike_share:.0%} of the cells do not fit the model of the others. "
            "So many gross errors can spoil every estimate. Look for their cause, such as a code "
            "for a missing value or a second unit."
        )
    if found.undetermined_share >= LARGE_SHARE:
        warn(
            f"The observed cells do not determine about {found.undetermined_share:.0%} of X: "
            f"{_cause(found.model)}. Those gaps get a rough estimate with a wide std. Observe more "
            "cells that link the groups."
        )


def warn_of_time_order(table: Table, predictor: Predictor, name: str) -> None:
    def numbers(rows: np.ndarray) -> np.ndarray:
        return dense(table.cells.take(rows))

    def filled(rows: np.ndarray, hidden: np.ndarray) -> np.ndarray:
        return completed(predictor, cells_of_numbers(np.where(hidden, np.nan, numbers(rows))))

    warn_if_interpolation_wins(name, table.index, table.cells.n_columns, numbers, filled)


def warn_of_fills(
    blocks: Blocks[RawBlock], predictor: Predictor, rows: Rows, labels: pd.Index | None
) -> None:
    model, counts = predictor.model, blocks.sum(_column_counts)
    # In a thin matrix of ratings, items that nobody has rated are normal.
    if blocks.size >= TABLE_DENSITY * blocks.shape[0] * np.count_nonzero(counts):
        warn_of_empty_columns(counts, labels)
    if model.partial and (share := trusted_share(blocks, predictor, rows)) < 1 / 2:
        warn(
            f"PartialMatrixCompleter trusts only {int(100 * share)}% of the gaps. The others "
            f"lie in rows or columns that have too few cells for rank {model.rank}, are unlike "
            "the rest or are weakly linked. With untrusted='estimate' they still get the "
            "model's estimate. On a narrow table, RegularMatrixCompleter is often better."
        )
    misses = tenfold_misses(blocks, predictor.without_nan())
    if misses.sum() >= max(MIN_MISSES, MISSED_SHARE * len(misses)):
        worst = misses.index[misses].value_counts().index
        names = (worst if labels is None else labels[worst]).tolist()
        warn(
            f"Some columns, such as {names[:LABELS_SHOWN]}, span orders of magnitude, and about "
            f"{misses.mean():.1%} of their fills are off tenfold. If relative errors matter, fit "
            "on their logarithms (numpy.log, or log1p if there are zeros), and convert back."
        )


def _column_counts(block: RawBlock) -> np.ndarray:
    return block.cells.column_counts()


def _cause(model: Model) -> str:
    n_pieces, rank = len(model.piece_rows), model.rank
    if n_pieces == 1:
        return "its groups of rows and columns are too weakly connected for this much noise"
    return (
        f"its rows and columns fall into {n_pieces} groups that are not connected, or share too "
        f"few rows or columns for rank {rank}"
    )

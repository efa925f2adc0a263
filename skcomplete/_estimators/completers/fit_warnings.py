"""What a fit has to warn of: that it did not converge, bad data, and gaps it cannot fill."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._inputs.dense import cells_of_numbers
from ..._inputs.warn import warn
from ..._inputs.wide import Table
from ..._lowrank import Model
from ..._solver import Solution, Stop
from ..common.time_order import warn_if_interpolation_wins
from .predictor import Predictor
from .results import completed

# Undetermined gaps are warned of from this share of the matrix. Any rating set has a few.
LARGE_SHARE = 0.05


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
        cells, dense = table.cells.take(rows), np.full((len(rows), table.cells.n_columns), np.nan)
        dense[cells.cell_rows(), cells.indices] = cells.values
        return dense

    def filled(rows: np.ndarray, hidden: np.ndarray) -> np.ndarray:
        return completed(predictor, cells_of_numbers(np.where(hidden, np.nan, numbers(rows))))

    warn_if_interpolation_wins(name, table.index, table.cells.n_columns, numbers, filled)


def _cause(model: Model) -> str:
    n_pieces, rank = len(model.piece_rows), model.rank
    if n_pieces == 1:
        return "its groups of rows and columns are too weakly connected for this much noise"
    return (
        f"its rows and columns fall into {n_pieces} groups that are not connected, or share too "
        f"few rows or columns for rank {rank}"
    )

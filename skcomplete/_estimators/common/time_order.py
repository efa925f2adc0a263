"""Tell the user of an estimator that ignores the order of rows when that order matters."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ..._inputs.warn import warn
from ..._models.series.gaps import HIDDEN_SHARE, MIN_HIDDEN, hide, interpolate, rms, spread

# About so many cells are looked at. Interpolation must leave less than this share of the error.
CHECKED_CELLS, MAX_ERROR_SHARE = 2**17, 0.8
TIMES = "date", "datetime64", "period", "timedelta64"  # those that can always be sorted


def warn_if_interpolation_wins(
    name: str,
    index: pd.Index | None,
    n_columns: int,
    numbers: Callable[[np.ndarray], np.ndarray],
    filled: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> None:
    """Compare both on some rows' `numbers`, which are `filled` once given cells are hidden."""
    if index is None or index.inferred_type not in TIMES or index.has_duplicates or index.hasnans:
        return
    rows, rng = index.argsort()[-(CHECKED_CELLS // n_columns + 1) :], np.random.default_rng(0)
    gaps = np.isnan(X := numbers(rows).T) & ((unit := spread(X)) > 0)
    hidden = hide(X, gaps if gaps.any() else rng.random(X.shape) < HIDDEN_SHARE, rng) & (unit > 0)
    fills = filled(rows, hidden.T).T, interpolate(np.where(hidden, np.nan, X))
    if (hidden := hidden & ~np.isnan(fills[0])).sum() < MIN_HIDDEN:
        return
    own, line = (rms((fill - X)[hidden] / (unit * hidden)[hidden]) for fill in fills)
    if line < MAX_ERROR_SHARE * own:  # The fit has seen those cells, which is in its favour.
        warn(
            f"{name} ignores the order of rows, but X has a time index, and on hidden cells "
            f"interpolation has only {line / own:.0%} of its error. Use SeriesImputer."
        )

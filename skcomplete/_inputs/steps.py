"""Place the times of a table's rows on a grid of equal steps."""

from typing import Any

import numpy as np
import pandas as pd

from .memory import require_memory
from .times import nanoseconds
from .warn import show

# A count, and what it counts: "months", "nanoseconds" or "units" of a column of whole numbers.
Step = tuple[int, str]

# A step that parts fewer neighbours than this is the mark of stray times, not of a grid.
MIN_ADJACENT = 0.1
# Monthly dates differ by so many days at most, as the first or last working days do.
MAX_DAYS_OFF = 3
BYTES_PER_CELL = 150

RESAMPLE = (
    "Resample to one row for each step, as with X.resample('1h').mean() in pandas or "
    "group_by_dynamic in polars."
)


def as_times(labels: pd.Index | None) -> pd.Index | None:
    """Return dates, periods and durations as pandas' own kinds of index, and else None."""
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    if labels is None or isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex):
        return labels
    is_date = labels.inferred_type in ("date", "datetime", "datetime64") or labels.dtype.kind == "M"
    return pd.DatetimeIndex(labels) if is_date else None


def read_steps(labels: pd.Index, step: Step | None, n_columns: int) -> tuple[np.ndarray, Any]:
    """Return each row's step, from 0, and the `step` that was given or else the longest to fit."""
    if labels.hasnans:
        raise ValueError(f"The row at position {labels.isna().argmax()} of X has no time.")
    if (times := as_times(labels)) is None and labels.dtype.kind not in "iu":
        raise ValueError(
            f"time_column must hold dates or whole numbers, not {labels.dtype} such as "
            f"{show(labels[0])}. Convert it, for example with pandas.to_datetime."
        )
    if labels.has_duplicates:
        raise ValueError(
            f"X has more than one row for {labels[labels.duplicated()][0]}. {RESAMPLE} If the "
            "clocks went back, set the time zone. If rows belong to several series, pivot them."
        )
    for unit, counts in [("units", labels)] if times is None else _clocks(times):
        apart = np.diff(np.sort(ticks := np.array(counts, object)))  # These cannot overflow.
        own = step or (int(np.gcd.reduce(apart)) or 1, unit)
        is_grid = step or not len(apart) or np.mean(apart == own[0]) >= MIN_ADJACENT
        if is_grid and unit == own[1] and apart.all() and not (apart % own[0]).any():
            break
    else:
        grid = "the grid that fit saw" if step else "a grid of equal steps"
        raise ValueError(f"The times of X are not on {grid}. {RESAMPLE}")
    steps = (ticks - ticks.min()) // own[0]
    what = f"Filling {steps.max() + 1:,} steps from {labels.min()} to {labels.max()}"
    require_memory(BYTES_PER_CELL * n_columns * float(steps.max()), what, RESAMPLE)
    return steps.astype(int), own if steps.any() else step


def _clocks(times: pd.Index) -> list[tuple[str, Any]]:
    """Ways to count time: in months, as it passes, and on the wall's clock."""
    clocks: list[tuple[str, Any]] = [("nanoseconds", nanoseconds(times))]
    if isinstance(times, pd.DatetimeIndex):
        clocks.append(("nanoseconds", nanoseconds(wall := times.tz_localize(None))))
        if min(np.ptp(wall.day), np.ptp(wall.days_in_month - wall.day)) <= MAX_DAYS_OFF:
            clocks.insert(0, ("months", wall.to_period("M").asi8))
    return clocks

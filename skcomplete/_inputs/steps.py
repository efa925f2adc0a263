"""Place the times of a table's rows on a grid of equal steps."""

from typing import Any

import numpy as np
import pandas as pd

from .memory import require_memory
from .times import nanoseconds

Step = tuple[int, str]  # so many "months", "nanoseconds" or "units" of a column of whole numbers
TIMES = "date", "datetime", "datetime64", "period", "timedelta", "timedelta64"  # inferred types

MIN_ADJACENT = 0.1  # A step that parts fewer neighbours is the mark of stray times, not of a grid.
MAX_DAYS_OFF = 3  # Monthly dates differ by so many days, as the first or last working days do.
BYTES_PER_CELL = 150
RESAMPLE = "Resample to a row a step, as with X.resample('1h').mean() or polars' group_by_dynamic."


def read_steps(times: pd.Index, step: Step | None, n_columns: int) -> tuple[np.ndarray, Any]:
    """Return each row's step, from 0, and the `step` that was given or else the longest to fit."""
    if times.hasnans:
        raise ValueError(f"The row at position {times.isna().argmax()} of X has no time.")
    if times.has_duplicates:
        raise ValueError(
            f"X has more than one row for {times[times.duplicated()][0]}. {RESAMPLE} If the "
            "clocks went back, set the time zone. If rows belong to several series, pivot them."
        )
    for unit, counts in _clocks(times):
        apart = np.diff(np.sort(ticks := np.array(counts, object)))  # These cannot overflow.
        own = step or (int(np.gcd.reduce(apart)) or 1, unit)
        is_grid = step or np.sum(apart == own[0]) >= MIN_ADJACENT * len(apart)
        if is_grid and unit == own[1] and apart.all() and not (apart % own[0]).any():
            steps = (ticks - ticks.min()) // own[0]
            what = f"Filling {steps.max() + 1:,} steps from {times.min()} to {times.max()}"
            require_memory(BYTES_PER_CELL * n_columns * float(steps.max()), what, RESAMPLE)
            return steps.astype(int), own if steps.any() else step
    grid = "the grid that fit saw" if step else "a grid of equal steps"
    raise ValueError(f"The times of X are not on {grid}. {RESAMPLE}")


def _clocks(times: pd.Index) -> list[tuple[str, Any]]:
    """Ways to count time. For dates: in months, as it passes, and on the wall's clock."""
    if (times := times.infer_objects()).inferred_type == "integer":
        return [("units", times)]
    if times.inferred_type not in TIMES:
        raise ValueError("time_column must hold dates or whole numbers. Try pandas.to_datetime.")
    if times.dtype.kind == "m":
        return [("nanoseconds", nanoseconds(times))]
    times = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else pd.DatetimeIndex(times)
    wall = times.tz_localize(None)
    clocks = [("nanoseconds", nanoseconds(own)) for own in (times, wall)]
    is_monthly = min(np.ptp(wall.day), np.ptp(wall.days_in_month - wall.day)) <= MAX_DAYS_OFF
    return [("months", wall.to_period("M").asi8), *clocks] if is_monthly else clocks

"""Dates and durations as whole nanoseconds, so that they match whatever holds them.

Their own equality will not do: a date never equals its midnight, a NumPy time hashes by its unit,
and the two 02:30 of the night when the clocks go back are equal.
"""

import datetime
from typing import Any

import numpy as np
import pandas as pd

DATES = (datetime.date, np.datetime64)
DURATIONS = (datetime.timedelta, np.timedelta64)

# The units that pandas holds.
NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}

EPOCH = datetime.datetime(1970, 1, 1)
MICROSECOND = datetime.timedelta(microseconds=1)


def is_time(label: object) -> bool:
    """Tell whether this is a date, with or without a time of day, or a duration."""
    return isinstance(label, DATES + DURATIONS)


def is_zoned(label: object) -> bool:
    """Tell whether this is a date with a time zone."""
    return isinstance(label, datetime.datetime) and label.tzinfo is not None


def in_pandas_unit(times: np.ndarray) -> np.ndarray:
    """Convert NumPy times; pandas itself would misread a unit such as 15m, and round ps."""
    unit, multiple = np.datetime_data(times.dtype)
    kind = times.dtype.kind
    if unit in ("ps", "fs", "as"):
        rounded = times.astype(f"{kind}8[ns]")
        if not np.array_equal(rounded, times, equal_nan=True):
            raise ValueError(
                f"Ids of dtype {times.dtype} cannot be told apart below a nanosecond. "
                "Convert them to integers with astype('int64')."
            )
        return rounded
    if multiple != 1:
        times = times.astype(f"{kind}8[{unit}]")
    return times if unit in NANOSECONDS else pd.Series(times).to_numpy()


def as_pandas_time(label: Any) -> Any:
    """Return a NumPy time as a Timestamp or Timedelta, and anything else as it is."""
    if not isinstance(label, np.datetime64 | np.timedelta64):
        return label
    kind = pd.Timestamp if isinstance(label, np.datetime64) else pd.Timedelta
    return kind(in_pandas_unit(np.array([label]))[0])


def ticks(labels: pd.Index) -> tuple[np.ndarray, int]:
    """Return what `nanoseconds` does as counts of some unit, and the nanoseconds in that."""
    if isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex):
        return labels.asi8, NANOSECONDS[labels.unit]
    return np.array([_nanoseconds(as_pandas_time(label)) for label in labels.tolist()], object), 1


def nanoseconds(labels: pd.Index) -> list[int]:
    """Return the length of each duration, or the time since 1970; in UTC if there is a zone."""
    counts, unit = ticks(labels)
    return [count * unit for count in counts.tolist()]


def _nanoseconds(time: Any) -> int:
    if isinstance(time, pd.Timestamp | pd.Timedelta):
        return int(time.asm8.view(np.int64)) * NANOSECONDS[time.unit]
    if isinstance(time, datetime.datetime):
        time = time.replace(tzinfo=None) - EPOCH - (time.utcoffset() or datetime.timedelta())
    elif isinstance(time, datetime.date):
        time = time - EPOCH.date()
    return time // MICROSECOND * NANOSECONDS["us"]

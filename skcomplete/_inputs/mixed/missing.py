"""Codes that stand for a gap: those that were declared, and a warning of those that were not."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..warn import show, warn
from .retyping import FLAGS, meaning

# What codebooks use, as "%g" writes it: -1, -9, 99, 998, -999.9, 7777 and the like.
NUMBER_CODE = re.compile(r"-[19]|-?(9+[789](\.9+)?|7{2,}|8{2,})")
TEXT_CODE = re.compile(r"[?.-]+|#?n/?a|n\.a\.|nan|null|<na>|missing", re.IGNORECASE)
# With fewer other values, or a negative code in fewer cells, the column may be what it seems.
MIN_OTHER_VALUES, MIN_CODED = 4, 3


def find_gaps(values: Iterable[Any], codes: tuple) -> np.ndarray:
    """Mark blank text and the codes. Outer spaces are ignored, and -999 also matches "-999.0"."""
    texts = {"", *(str(code).strip() for code in codes)}
    keys = set(map(meaning, codes)) - {None}

    def is_gap(value: Any) -> bool:
        if value is pd.NA or (isinstance(value, str) and value.strip() in texts):
            return True
        if isinstance(value, bytes):
            return value.decode(errors="replace").strip() in texts
        return bool(keys) and str(value).lower() not in FLAGS and meaning(value) in keys

    return np.array(list(map(is_gap, values)), dtype=bool)


def has_gaps(column: pd.Series, codes: tuple) -> bool:
    """Whether a column of any type holds a null or a code."""
    return bool(column.hasnans or (codes and find_gaps(column.tolist(), codes).any()))


def number_codes(numbers: np.ndarray) -> Iterator[str]:
    """A code lies far from the other values, for their span and its size, or alone under 0."""
    for end in (numbers.min(), numbers.max()):
        if not NUMBER_CODE.fullmatch(f"{end:.15g}"):
            continue
        others = np.unique(numbers[numbers != end])
        if len(others) < (MIN_OTHER_VALUES if abs(end) < 10 else 1):
            continue
        apart = np.abs(others - end).min() > max(np.ptp(others), abs(end) / 2)
        if apart or (end < 0 <= others[0] and np.sum(numbers == end) >= MIN_CODED):
            yield f"{end:.15g}"


def warn_of_code(label: Any, code: str, role: str) -> None:
    warn(
        f"X, column {show(label)}, holds {code}, which looks like a code for a missing value but "
        f"counts as {role}. If it is one, make it NaN, or give TableImputer "
        f"missing_values={{{show(label)}: {code}}}."
    )

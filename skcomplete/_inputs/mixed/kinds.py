"""Tell what a column holds, and learn its codec."""

import datetime
import re
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from ..numbers import MAX_EXACT, is_whole
from ..spellings import warn_of_respellings
from ..warn import show
from .codecs import TEXT, ColumnCodec, Levels, Numbers, Skipped, factorize, read_coded_numbers
from .missing import TEXT_CODE, find_gaps, number_codes, warn_of_code
from .retyping import is_boolean

# The most levels that get an indicator each: enough for the states of a country.
MAX_LEVELS = 60
# Text is a category if its levels are used twice on average, apart from this many.
RARE_LEVELS = 5
# Text is judged by so many cells, evenly spaced.
SAMPLE_SIZE = 2000
# Among numbers, this many other values, or this share of the distinct ones, are strays.
MAX_STRAYS, STRAY_SHARE = 3, 0.1
# Up to so many values with an open class among them, as in 0, 1, 2, "3+", are levels.
MAX_CLASSES = 12
# From so many cells, it is no chance that whole numbers count the rows. Ids start at 0 or 1, or
# else high; ages start in between, and years are no ids either.
MIN_COUNTED, MIN_SERIAL, YEARS = 20, 1000, (1500, 2200)

NUMBER = re.compile(r"[+\-\u2212]?(\d[\d,.'\u00a0\u202f]*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
OPEN_CLASS = re.compile(r"[<>]=? ?\d+|\d+ ?\+")
LEADING_ZERO = re.compile(r"0\d+")
MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
DAY = rf"\d+([-/.])\d\d?\2\d+|\d+[-/ ]?{MONTH}[-/ ]?\d+|{MONTH} \d\d?,? \d+"
DATE = re.compile(rf"({DAY})([ T].*)?|\d{{4}}-\d\d", re.IGNORECASE)
ID_LABEL = re.compile(r"(?i:(.*[\W_])?id|id[\W_].*|Unnamed: 0)|.*[a-z]I[dD]")
TIMES = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64, pd.Period)


def infer_codec(column: pd.Series, codes: tuple = (), kind: str | None = None) -> ColumnCodec:
    """Learn a column's codec. `kind` may say that it is a "number", "category" or "passthrough"."""
    if kind == "passthrough":
        return Skipped(kind, codes)
    given, dtype = kind is not None, column.dtype
    if dtype.kind in "iufc":
        kind, whole = kind or "number", dtype.kind in "iu"
        held_as = getattr(dtype, "numpy_dtype", dtype).name
    else:
        sample = _sample(column, codes)
        kind, whole = kind or _kind_of(sample, dtype), all(map(is_whole, sample))
        held_as = TEXT if all(isinstance(value, str) for value in sample) else "object"
    if kind == "number":
        return _numbers(column, codes, whole, given, held_as)
    if kind in ("category", "text"):
        return _levels(column, codes, given, kind == "text")
    return Skipped("text" if kind == "other" else kind, codes)


def _sample(column: pd.Series, codes: tuple) -> list[Any]:
    """Some distinct values that are not gaps."""
    present = np.flatnonzero(column.notna())
    values = column.iloc[present[:: 1 + len(present) // SAMPLE_SIZE]].tolist()
    values = list({repr(value): value for value in values}.values())
    kept = [value for value, gap in zip(values, find_gaps(values, codes), strict=True) if not gap]
    return [value.strip() if isinstance(value, str) else value for value in kept]


def _kind_of(sample: list[Any], dtype: Any) -> str:
    """Of the kinds returned, "text" may yet be a category and "other" cannot."""
    texts = [value for value in sample if isinstance(value, str)]
    if not sample:
        return "empty"
    if isinstance(dtype, pd.CategoricalDtype) or all(map(is_boolean, sample)):
        return "category"
    n_dates = sum(isinstance(value, TIMES) for value in sample)
    if 2 * (n_dates + sum(DATE.fullmatch(text) is not None for text in texts)) > len(sample):
        return "date"
    n_others = len(sample) - sum(map(_is_like_a_number, sample))
    few_others = n_others <= min(len(sample) / 2, max(MAX_STRAYS, STRAY_SHARE * len(sample)))
    are_classes = len(sample) <= MAX_CLASSES and any(map(OPEN_CLASS.fullmatch, texts))
    if few_others and not are_classes and not any(map(LEADING_ZERO.fullmatch, texts)):
        return "number"
    plain = all(isinstance(value, str | bytes | Real | np.bool_) for value in sample)
    return "text" if plain and len(sample) <= MAX_LEVELS else "other"


def _numbers(
    column: pd.Series, codes: tuple, whole: bool, given: bool, held_as: str
) -> ColumnCodec:
    numbers = read_coded_numbers(column, codes)
    numbers = numbers[~np.isnan(numbers)]
    if len(numbers) == 0:
        return Skipped("empty", codes)
    if not given and _are_ids(numbers, column, whole):
        return Skipped("id", codes)
    for code in number_codes(numbers):
        warn_of_code(column.name, code, "a number")
    if column.dtype.kind == "f" and not given:  # A gap makes floats of a file's integers.
        whole = bool(np.abs(numbers).max() <= MAX_EXACT)
    whole = whole and not np.any(numbers % 1)
    return Numbers("integer" if whole else "number", codes, spread_of(numbers), held_as=held_as)


def spread_of(numbers: np.ndarray) -> float:
    """The standard deviation, without squaring values that are very large or very small."""
    return float(linalg.norm(numbers - numbers.mean()) / np.sqrt(len(numbers)))


def _are_ids(numbers: np.ndarray, column: pd.Series, whole: bool) -> bool:
    """Whole numbers that are named so, are too long for a float, or count the rows."""
    if np.any(numbers % 1):
        return False
    low, high = numbers.min(), numbers.max()
    if ID_LABEL.fullmatch(str(column.name)) or (whole and max(high, -low) > MAX_EXACT):
        return True
    may_count = len(numbers) >= MIN_COUNTED and high - low < len(column)
    are_serial = low >= MIN_SERIAL and not (YEARS[0] <= low and high <= YEARS[1])
    return bool(may_count and (high <= len(column) or are_serial) and pd.Index(numbers).is_unique)


def _levels(column: pd.Series, codes: tuple, given: bool, is_text: bool) -> ColumnCodec:
    places, distinct = factorize(column)
    counts = np.bincount(places[places >= 0], minlength=len(distinct)) * ~find_gaps(distinct, codes)
    levels = distinct[np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]]
    if len(levels) == 0:
        return Skipped("empty", codes)
    if getattr(column.dtype, "ordered", False):
        kind, ranked = "ordered", column.dtype.categories.astype(object)
        levels = ranked[~find_gaps(ranked, codes)]
    else:
        repeated = counts.max() > 1 and 2 * len(levels) <= counts.sum() + RARE_LEVELS
        if not given and (len(levels) > MAX_LEVELS or (is_text and not repeated)):
            return Skipped("text", codes)
        kind = "boolean" if all(map(is_boolean, levels)) else "category"
        levels = levels[:MAX_LEVELS]
    for level in levels:
        if isinstance(level, str) and TEXT_CODE.fullmatch(level.strip()):
            warn_of_code(column.name, repr(level), "a level")
    warn_of_respellings(levels, f"levels of column {show(column.name)},")
    return Levels(kind, codes, levels)


def _is_like_a_number(value: Any) -> bool:
    if isinstance(value, str):
        return NUMBER.fullmatch(value) is not None
    return isinstance(value, Real | Decimal) and not is_boolean(value)

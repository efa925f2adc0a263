"""Warn of what a saved spreadsheet holds beside its data: totals, blank rows, unnamed columns."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._kernels.cells import Cells
from .ids import Ids
from .warn import show, warn

# What spreadsheets and pivot_table(margins=True) call a line that sums up the others.
TOTAL = re.compile(r"\s*((grand |sub)?totals?|sum|all|average|mean)\s*:?\s*", re.IGNORECASE)

# What pandas, Arrow and polars call a column without a header.
UNNAMED = re.compile(r"Unnamed: \d+|\s*|_duplicated_\d+")

# Fewer rows than this add up to the last, or repeat another column, by chance.
MIN_ROWS = 5

# A saved total is rounded, and so are its terms.
TOTAL_TOLERANCE = 1e-3

# Empty rows are no surprise where chance alone would give this many.
MAX_EXPECTED_EMPTY = 0.01

SHIFTED = (
    "If the file's rows end in a comma that its header lacks, every column has moved one to the "
    "left: read it with pandas.read_csv(..., index_col=False)."
)


def warn_of_unnamed_columns(cells: Cells, index: pd.Index | None, columns: pd.Index) -> None:
    """A comma at the end of each line makes a column, and so does a saved index."""
    counts = cells.column_counts()
    for label, count in zip(columns.tolist(), counts, strict=True):
        if isinstance(label, str) and UNNAMED.fullmatch(label):
            cause = (
                "counts as data. If it is a saved index, read the file with index_col=0"
                if count
                else "no values, as when each line of a file ends in a comma. It will be filled "
                "with guesses, so drop it"
            )
            warn(f"Column {show(label)} of X has no header and {cause}.")
            return
    moved_into_index = index is not None and index.names == [None] and not _is_default(index)
    if moved_into_index and isinstance(columns[-1], str) and counts[:-1].all() and not counts[-1]:
        warn(f"The last column of X, {show(columns[-1])}, has no values. {SHIFTED}")


def warn_of_blank_rows(cells: Cells, index: pd.Index | None) -> None:
    """A row of commas has no label either. Without labels, only a well filled table shows it."""
    empty = cells.counts == 0
    if not empty.any():
        return
    if index is None or _is_default(index):
        blank = empty & _are_out_of_place(cells, empty)
    else:
        blank = empty & index.to_frame().isna().all(axis=1).to_numpy()
    if blank.any():
        warn(
            f"X has {blank.sum():,} row(s) with no label and no values, the first at position "
            f"{blank.argmax()}, as a row of bare commas in a file gives. They will be filled with "
            "guesses, so drop them with X.dropna(how='all')."
        )


def warn_of_totals_row(cells: Cells, index: pd.Index | None) -> None:
    """Look at the last row that has values."""
    row = int(cells.rows_of(np.array(cells.size - 1)))
    label = row if index is None else index[row]
    if _is_total(label) or (row >= MIN_ROWS and _sums_the_rows_above(cells, row)):
        warn_of_total(f"Row {show(label)} of X", "a row like any other")


def warn_of_total_ids(ids: Ids, values: np.ndarray, role: str) -> None:
    """A name alone is not enough, since a band may be called "All" and a user "sum"."""
    last = ids.codes[-1]
    suspects = total_names(ids.labels)
    adds_up = len(values) > MIN_ROWS and _is_sum(values[-1], values[:-1].sum(dtype=float))
    if adds_up and role == "user":
        suspects.append(last)
    for code in suspects:
        own = ids.codes == code
        if own.all():
            continue
        closes_the_table = code == last and own.sum() == 1 and _is_total(ids.labels[code])
        off_the_scale = np.abs(values[own]).mean() > np.abs(values[~own]).max()
        if len(values) > MIN_ROWS and (closes_the_table or off_the_scale):
            warn_of_total(f"The {role} {show(ids.labels[code])}", f"one more {role}")
            return


def total_names(labels: pd.Index) -> list[int]:
    """Return the positions of the ids that are named like a total."""
    if not isinstance(labels[0], str):
        return []
    return [place for place, label in enumerate(labels.tolist()) if TOTAL.fullmatch(label)]


def warn_of_total(subject: str, role: str) -> None:
    warn(f"{subject} looks like a totals row, and counts as {role}. If it is one, drop it.")


def warn_if_ids_are_the_ratings(ids: Ids, values: np.ndarray, role: str) -> None:
    """The default columns are the first two, and the ratings may be one of them."""
    if len(values) < MIN_ROWS or len(ids.labels) < 2:
        return
    try:
        numbers = ids.labels.to_numpy(dtype=values.dtype)
    except (TypeError, ValueError, OverflowError):
        return
    if all(np.array_equal(numbers[ids.codes[:n]], values[:n]) for n in (MIN_ROWS, None)):
        warn_of_rating_column(role)


def warn_of_rating_column(role: str) -> None:
    """Say that the user or item column holds the ratings."""
    warn(
        f"The {role} column of X is the rating column, so the model learns nothing. "
        f"Name the right column with {role}_column=."
    )


def _is_total(label: Any) -> bool:
    return isinstance(label, str) and TOTAL.fullmatch(label) is not None


def _is_sum(total: Any, sums: Any) -> bool:
    return bool(np.allclose(total, sums, rtol=TOTAL_TOLERANCE, atol=0))


def _sums_the_rows_above(cells: Cells, row: int) -> bool:
    start = cells.indptr[row]
    columns, totals = cells.indices[start:], cells.values[start:]
    indices, values = cells.indices[:start], cells.values[:start]
    if np.count_nonzero(totals) < 2:
        return False
    largest = np.abs(totals).argmax()  # One column settles nearly every table, and costs little.
    terms = values[indices == columns[largest]]
    if np.count_nonzero(terms) < 2 or not _is_sum(totals[largest], terms.sum(dtype=float)):
        return False
    return _is_sum(totals, np.bincount(indices, values, cells.n_columns)[columns])


def _is_default(index: pd.Index) -> bool:
    return isinstance(index, pd.RangeIndex) and index.start == 0 and index.step == 1


def _are_out_of_place(cells: Cells, empty: np.ndarray) -> bool:
    """Tell whether the empty rows end the table or form one run, and chance would give none."""
    rows = np.flatnonzero(empty)
    n_others = cells.n_rows - len(rows)
    if n_others < MIN_ROWS or not (empty[-1] or rows[-1] - rows[0] < len(rows)):
        return False
    return cells.n_rows * np.prod(1 - cells.column_counts() / n_others) < MAX_EXPECTED_EMPTY

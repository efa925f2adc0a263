"""Cells of a SciPy sparse matrix: an absent entry is missing and a stored 0 is observed."""

from typing import Any

import numpy as np
from scipy import sparse

from .._kernels.cells import Cells
from .dense import require_two_dimensions
from .memory import TooLargeError, require_memory
from .numbers import float_dtype
from .pairs import cells_from_pairs
from .warn import warn

# The kernels hold positions as int32.
MAX_SIDE = np.iinfo(np.int32).max

# Sorting by row takes a few 8-byte counters for each row and column, even an empty one.
BYTES_PER_LINE = 32

RAW_IDS = (
    "Most of its rows or columns are empty, as happens when raw ids are used as positions. "
    "Give the (user, item, rating) table to RatingRegressor, which takes any ids."
)


def read_sparse(X: Any) -> Cells:
    """Read any format. A CSR matrix in canonical form is used as it is, with any NaN in it."""
    require_two_dimensions(X.shape)
    if X.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: X has dtype {X.dtype}.")
    what = f"X, of {X.shape[0]:,} rows by {X.shape[1]:,} columns,"
    if max(X.shape) > MAX_SIDE:
        raise TooLargeError(f"{what} is past the limit of {MAX_SIDE:,} a side. {RAW_IDS}")
    require_memory(BYTES_PER_LINE * sum(map(int, X.shape)), what, RAW_IDS)
    if X.format in ("dia", "bsr"):
        X = _without_padding(X)
    if X.format in ("lil", "dok"):
        X = _from_assignments(X)
    if X.format == "coo":
        return _from_triples(X)

    X = X.tocsr()
    # A fresh wrapper, because SciPy's remembered flag is wrong once indices are reassigned.
    X = sparse.csr_array((X.data, X.indices, X.indptr), shape=X.shape)
    # Without its sign, a negative index is too large as well.
    if X.nnz and X.indices.view(f"u{X.indices.itemsize}").max() >= X.shape[1]:
        raise ValueError(f"X has column indices outside its shape {X.shape}.")
    if not X.has_canonical_format:
        return _from_triples(X.tocoo())
    return Cells(X.indptr, X.indices, X.data.astype(float_dtype(X.dtype), copy=False), X.shape[1])


def _without_padding(X: Any) -> Any:
    """Drop the zeros with which DIA and BSR fill up their diagonals and blocks."""
    triples = X.tocoo(copy=True)
    if X.format == "dia" or X.blocksize != (1, 1):
        triples.eliminate_zeros()
    if triples.nnz < X.nnz:
        warn(
            f"The {X.format.upper()} format pads with zeros, so the zeros of X are read as "
            "missing. If some of them were observed, build X as CSR or COO."
        )
    return triples


def _from_assignments(X: Any) -> Any:
    """Assigning 0 to LIL or DOK stores nothing. One that holds a zero was built another way."""
    triples = X.tocoo()
    if triples.data.all():
        warn(
            f"The {X.format.upper()} format does not store an assigned 0, so such cells are read "
            "as missing. If zeros were observed, build X as COO; if none were, pass X.tocsr()."
        )
    return triples


def _from_triples(X: Any) -> Cells:
    rows, columns, values = X.row, X.col, X.data.astype(float_dtype(X.dtype), copy=False)
    present = ~np.isnan(values)
    if not present.all():
        rows, columns, values = rows[present], columns[present], values[present]
    cells = cells_from_pairs(rows, columns, values, X.shape)
    if cells.size < len(values):
        warn(
            f"X has {len(values) - cells.size:,} repeated entries, which are averaged here. SciPy "
            "adds them up in tocsr(), which GridSearchCV, cross_val_score and train_test_split "
            "call, so settle the repeats before you build X."
        )
    return cells

"""Every way to hold the observations of a float array in which NaN is missing."""

from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from scipy import sparse


def as_sparse(X, format="coo", kind=sparse.coo_array, index_dtype=np.int32):
    rows, columns = (positions.astype(index_dtype) for positions in np.nonzero(~np.isnan(X)))
    table = kind((X[rows, columns], (rows, columns)), shape=X.shape).asformat(format)
    if format in ("csr", "csc"):  # The matrix classes narrow their indices when they can.
        table.indices = table.indices.astype(index_dtype)
        table.indptr = table.indptr.astype(index_dtype)
    return table


def _objects(X, missing):
    return np.where(np.isnan(X), np.array(missing, dtype=object), X.astype(object))


def _text(X, missing):
    texts = [[missing if np.isnan(x) else f" {x!r}" for x in row] for row in X.tolist()]
    return np.array(texts, dtype=object)


def _stored_nan(X):
    rows, columns = np.indices(X.shape).reshape(2, -1)
    return sparse.coo_array((X.ravel(), (rows, columns)), shape=X.shape)


def _unsorted_csr(X):
    mirrored = as_sparse(X[:, ::-1], "csr")
    indices = X.shape[1] - 1 - mirrored.indices
    return sparse.csr_array((mirrored.data, indices, mirrored.indptr), shape=X.shape)


def _every_cell_twice(X):
    once = as_sparse(X)
    positions = np.tile(once.row, 2), np.tile(once.col, 2)
    return sparse.coo_array((np.tile(once.data, 2), positions), shape=X.shape)


def _read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


def _masked(X):
    return np.ma.array(np.where(np.isnan(X), 999, X), mask=np.isnan(X))


def _mixed_columns(X):
    dtypes = ["Float64", "double[pyarrow]", object, pd.SparseDtype(float, np.nan), "category"]
    return pd.DataFrame(X).astype({j: dtypes[j % len(dtypes)] for j in range(X.shape[1])})


CONTAINERS = {
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "read-only": _read_only,
    "big-endian": lambda X: X.astype(">f8"),
    "masked": _masked,
    "masked rows": lambda X: list(_masked(X)),
    "lists with None": lambda X: _objects(X, None).tolist(),
    "text array": lambda X: _text(X, "").astype(str),
    "pandas": pd.DataFrame,
    "pandas Float64": lambda X: pd.DataFrame(_objects(X, None), dtype="Float64"),
    "pandas Arrow": lambda X: pd.DataFrame(X).astype("double[pyarrow]"),
    "pandas None": lambda X: pd.DataFrame(_objects(X, None)),
    "pandas NA": lambda X: pd.DataFrame(_objects(X, pd.NA)),
    "pandas text": lambda X: pd.DataFrame(_text(X, None), dtype="string"),
    "pandas sparse": lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, np.nan)),
    "pandas sparse with zero fill": lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 0.0)),
    "pandas mixed": _mixed_columns,
    "polars NaN": lambda X: pl.DataFrame(X, orient="row"),
    "polars null": lambda X: pl.DataFrame(X, orient="row").fill_nan(None),
    "polars text": lambda X: pl.DataFrame(_text(X, None).tolist(), orient="row"),
    "arrow table": lambda X: pa.table({str(j): column for j, column in enumerate(X.T)}),
    "coo with NaN": _stored_nan,
    "csr with NaN": lambda X: _stored_nan(X).tocsr(),
    "csr unsorted": _unsorted_csr,
    "coo repeated": _every_cell_twice,
    "bsr": lambda X: as_sparse(X, "csr").tobsr(blocksize=(1, 1)),
    **{
        f"{format} {kind.__name__[4:]} {width.__name__}": partial(
            as_sparse, format=format, kind=kind, index_dtype=width
        )
        for format in ("coo", "csr", "csc", "lil", "dok")
        for kind in (sparse.coo_array, sparse.coo_matrix)
        for width in (np.int32, np.int64)
    },
}

WHOLE_NUMBER_CONTAINERS = {
    "pandas Int64": lambda X: pd.DataFrame(X).astype("Int64"),
    "pandas UInt8": lambda X: pd.DataFrame(X).astype("UInt8"),
    "pandas Arrow integers": lambda X: pd.DataFrame(X).astype("Int64").astype("int64[pyarrow]"),
    "polars Int8": lambda X: CONTAINERS["polars null"](X).cast(pl.Int8),
    "polars Decimal": lambda X: CONTAINERS["polars null"](X).cast(pl.Decimal(4, 1)),
    "masked integers": lambda X: _masked(X).astype(np.int16),
    "csr integers": lambda X: as_sparse(X, "csr").astype(np.int8),
}

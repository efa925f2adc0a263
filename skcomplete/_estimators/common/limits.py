"""Refuse a fit or a result that cannot be held in memory, before allocating it."""

import math

import numpy as np

from ..._inputs.memory import require_memory
from ..._inputs.scipy_sparse import RAW_IDS
from ..._solver import working_bytes

# 16 MB of float64: large enough to hide the cost of a call, small beside any result that needs it.
VALUES_PER_SLICE = 2**21

SMALLER_RESULT = (
    'Ask for less: output="scores", predict(X, cells=...), RatingRegressor.recommend, '
    "or fewer rows at a time."
)


def require_room_to_fit(
    shape: tuple[int, int], n_cells: int, rank: int = 0, *, local: bool = True
) -> None:
    """Check the solver's working memory here: at rank 0 before the fit, then as the rank grows.

    Cells that are not `local` are held by workers. Past rank 0 they have been laid out already.
    """
    n_rows, n_columns = map(int, shape)
    if max(shape) > 2 * n_cells:
        way_out = RAW_IDS
    elif local:
        way_out = "Give a lower rank, or fit on a Dask cluster if the rank is already low."
    else:
        way_out = "Give a lower rank: the client holds arrays for every row and column."
    require_memory(
        working_bytes(n_rows, n_columns, int(n_cells) if local and not rank else 0, rank),
        f"Fitting {n_rows:,} rows by {n_columns:,} columns" + (f" at rank {rank}" if rank else ""),
        way_out,
    )


def allocate(shape: tuple[int, ...], dtype: np.dtype, way_out: str = SMALLER_RESULT) -> np.ndarray:
    """Return zeros for a dense result."""
    size = " x ".join(f"{side:,}" for side in shape)
    n_bytes = math.prod(map(int, shape)) * dtype.itemsize
    require_memory(n_bytes, f"A dense result of {size} values", way_out)
    return np.zeros(shape, dtype)

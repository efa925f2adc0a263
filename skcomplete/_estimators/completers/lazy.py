"""The completers' results on a Dask array. Imported only when one is passed."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._dask.arrays import map_cells, map_rows
from ..._kernels.cells import Cells
from . import results
from .predictor import Predictor


def mapped(
    function: Callable[..., np.ndarray], predictor: Predictor, X: Any, width: int, dtype: Any = None
) -> Any:
    """Return lazily what one of `results` gives, with the row chunks of X."""
    return map_rows(partial(function, predictor.for_workers()), X, width, dtype)


def estimates(predictor: Predictor, X: Any, cells: Any, std: bool) -> list[Any]:
    """Return lazy estimates and, if asked, their standard deviations."""
    n_results, width = 2 if std else 1, X.shape[1]
    if cells is not None:
        task = partial(results.estimates_at, predictor.for_workers(), std=std)
        return list(map_cells(task, X, cells, n_results))
    both = mapped(partial(_side_by_side, std=std), predictor, X, n_results * width)
    return [both[:, :width], both[:, width:]] if std else [both]


def _side_by_side(predictor: Predictor, cells: Cells, std: bool) -> np.ndarray:
    stack = results.all_estimates(predictor, cells, std)
    return np.hstack(list(stack)) if std else stack[0]

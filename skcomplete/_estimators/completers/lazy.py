"""The completers' results on a Dask array. Imported only when one is passed."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._dask.arrays import by_rows, map_cells, map_rows
from ..._kernels.cells import Cells
from ..common.records import Axes
from . import results
from .predictor import PartialPredictor, Predictor


def completed(predictor: Predictor, X: Any) -> Any:
    """Return a lazy array with the row chunks of X."""
    return map_rows(_task(results.completed, predictor), X, X.shape[1])


def coordinates(predictor: Predictor, X: Any, axes: Axes, width: int) -> Any:
    """Return lazy scores or factors with the row chunks of X."""
    return map_rows(_task(results.coordinates, predictor, axes=axes, width=width), X, width)


def of_scores(predictor: Predictor, X: Any, axes: Axes) -> Any:
    """Return lazy estimates with the row chunks of the scores."""
    task = _task(results.of_scores, predictor, axes=axes)
    return map_rows(task, by_rows(X), predictor.model.n_columns)


def estimates(predictor: Predictor, X: Any, cells: Any, std: bool) -> list[Any]:
    """Return lazy estimates and, if asked, their standard deviations."""
    if cells is not None:
        lines = map_cells(
            _task(results.estimates_at, predictor, std=std), X, cells, 2 if std else 1
        )
        return [lines[0], lines[1]] if std else [lines[0]]
    width = X.shape[1]
    both = map_rows(_task(_side_by_side, predictor, std=std), X, 2 * width if std else width)
    return [both[:, :width], both[:, width:]] if std else [both]


def trusted(predictor: PartialPredictor, X: Any) -> Any:
    """Return a lazy mask with the row chunks of X."""
    return map_rows(_task(results.trusted, predictor), X, X.shape[1], bool)


def _task(
    function: Callable[..., np.ndarray], predictor: Predictor, **options: Any
) -> Callable[..., np.ndarray]:
    """Bind a one-thread copy of the predictor, which later updates cannot change."""
    return partial(function, copy.deepcopy(replace(predictor, n_threads=1)), **options)


def _side_by_side(predictor: Predictor, cells: Cells, std: bool) -> np.ndarray:
    stack = results.all_estimates(predictor, cells, std)
    return np.hstack(list(stack)) if std else stack[0]

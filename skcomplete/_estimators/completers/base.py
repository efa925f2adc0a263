"""What both completers do with a fitted model."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from ..._inputs.frames import match_columns
from ..._inputs.lazy import is_dask
from ..._inputs.positions import read_positions
from ..._inputs.wide import Table, count_zeros, read_table, warn_if_zeros_mean_missing
from ..common.names import as_fitted
from ..common.parameters import check_parameter, check_parameters, draw_seed
from ..common.records import Axes
from . import results
from .fitting import FittableCompleter
from .scores import factor_axes, principal_axes

# The parameters that set_params can change on a fitted model.
READ_AFTER_FIT = frozenset({"rank", "output", "n_threads", "untrusted"})

# If this share of the values in fit were zeros, later rows full of them are no surprise.
ORDINARY_ZERO_SHARE = 0.25


def _has_scores(completer: "BaseCompleter") -> bool:
    if completer.output != "scores":
        raise AttributeError('inverse_transform needs output="scores".')
    return True


class BaseCompleter(FittableCompleter):
    """Turns the rows of any table into estimates, each row on its own."""

    def transform(self, X: Any) -> Any:
        """Fill the gaps of X, or return each row's scores or factors if `output` says so.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_rows, n_columns)
            Any rows, seen in `fit` or not. The columns of a DataFrame are matched by label.

        Returns
        -------
        ndarray or DataFrame
            X with its observed cells untouched and its columns in fitted order, or a row of scores
            or factors for each row. A Dask array gives a lazy Dask array.
        """
        if self.output == "completed":
            return self._each_row(results.completed, X)
        self._check_ready()
        coordinates = partial(results.coordinates, axes=self._axes, width=self._width)
        return self._each_row(coordinates, X, self._width)

    @available_if(_has_scores)
    def inverse_transform(self, X: Any) -> Any:
        """Turn scores back into the low-rank estimate of every cell. Needs `output="scores"`.

        Parameters
        ----------
        X : array-like, DataFrame or Dask array of shape (n_rows, n_scores)
            Scores, in the order or with the names that `transform` gives them.

        Returns
        -------
        ndarray, DataFrame or Dask array of shape (n_rows, n_columns)
            The estimates, within the same bounds as those of `predict`.
        """
        self._check_ready()
        table = None if is_dask(X) else read_table(X)
        if (width := table.cells.n_columns if table else X.shape[-1]) != self._width:
            raise ValueError(f"X has {width} columns, but transform gives {self._width} scores.")
        if table is None:
            from ..._dask.arrays import by_rows
            from .lazy import mapped

            of_scores = partial(results.of_scores, axes=self._axes)
            return mapped(of_scores, self._predictor(), by_rows(X), self.n_features_in_)
        scores, names = table.cells, self._score_names
        if table.columns is not None and table.columns.isin(names).any():
            scores = match_columns(scores, table.columns, names)
        found = results.of_scores(self._predictor(), scores, self._axes)
        labels = self._learned.labels
        return table.like(found, pd.RangeIndex(found.shape[1]) if labels is None else labels)

    def predict(self, X: Any, *, cells: Any = None, return_std: bool = False) -> Any:
        """Estimate every cell of X, observed ones too, or just the given cells.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_rows, n_columns)
            What is known of each row.
        cells : (row_positions, column_positions), optional
            The result is then ``predict(X)[row_positions, column_positions]``, made without a
            dense matrix. Column positions count the fitted columns in their fitted order.
        return_std : bool, default=False
            Also return the standard deviation of a new observation of each cell.

        Returns
        -------
        estimate : ndarray or DataFrame
            Of shape (n_rows, n_columns), or one-dimensional with `cells`.
        std : ndarray or DataFrame
            Only with `return_std`. A Dask array gives lazy Dask arrays.
        """
        if is_dask(X):
            from . import lazy

            X = self._read_lazy(X)
            found = lazy.estimates(self._predictor(), X, cells, return_std)
        elif cells is None:
            table = self._read(X)
            stack = results.all_estimates(self._predictor(), table.cells, return_std)
            found = [table.like(matrix) for matrix in stack]
        else:
            observed = self._read(X).cells
            at = read_positions(cells, (observed.n_rows, observed.n_columns))
            found = list(results.estimates_at(self._predictor(), observed, at, return_std))
        return tuple(found) if return_std else found[0]

    def score(self, X: Any, y: Any = None) -> float:
        """Hide a fifth of each row's observed cells, predict them and return minus the RMSE.

        The hidden cells depend on X alone, so scores of different models are comparable.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_rows, n_columns)
            Rows to score on, preferably not those seen in `fit`.
        y : None
            Ignored.

        Returns
        -------
        float
            Minus the root mean squared error over all hidden cells.
        """
        cells = self._read(X).cells
        if cells.size == 0:
            raise ValueError("X has no observed cells to score on: every value is missing.")
        return -results.holdout_error(self._predictor(), cells)

    def sample(self, X: Any, n_draws: int, random_state: Any = None) -> Any:
        """Draw completed tables from the model, for multiple imputation.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_rows, n_columns)
            Its observed cells are the same in every draw.
        n_draws : int
            The number of tables.
        random_state : int, RandomState or Generator, optional
            Makes the draws repeatable.

        Returns
        -------
        ndarray of shape (n_draws, n_rows, n_columns), or a list of DataFrames
            Each draw varies the columns' parameters, the rows' factors and the noise.
        """
        check_parameter("n_draws", n_draws)
        rng = np.random.default_rng(draw_seed(random_state))
        table = self._read(X)
        seeds = rng.integers(2**31, size=n_draws).tolist()
        draws = results.draws(self._predictor(), table.cells, seeds, rng)
        return draws if table.columns is None else [table.like(d) for d in draws]

    def _names_out(self, names: np.ndarray) -> np.ndarray:
        return names if self.output == "completed" else np.array(self._score_names, object)

    def _check_ready(self) -> None:
        check_is_fitted(self)
        check_parameters(self, READ_AFTER_FIT)

    def _each_row(self, function: Callable, X: Any, n_scores: int = 0, dtype: Any = None) -> Any:
        """Return in X's container what one of `results` gives: its columns, or so many scores."""
        if is_dask(X):
            from .lazy import mapped

            X = self._read_lazy(X)
            return mapped(function, self._predictor(), X, n_scores or X.shape[1], dtype)
        table = self._read(X)
        found, is_named = function(self._predictor(), table.cells), table.columns is not None
        return table.like(found, self._score_names if n_scores and is_named else None)

    def _read(self, X: Any) -> Table:
        """Read X with its columns in fitted order."""
        self._check_ready()
        if is_dask(X):
            raise TypeError("This method takes rows in memory, such as X[:10_000].compute().")
        table = read_table(X)
        cells = table.cells
        if self._learned.zero_share < ORDINARY_ZERO_SHARE and not sparse.issparse(X):
            shape = (cells.n_rows, cells.n_columns)
            warn_if_zeros_mean_missing(shape, cells.size, count_zeros(table))
        return as_fitted(self, table, self._learned.labels)

    def _read_lazy(self, X: Any) -> Any:
        """Chunk X by rows. Raise now, not on a worker, what the model and the shape alone show."""
        from ..._dask.arrays import by_rows

        X = by_rows(X)
        self._read(np.empty((0, X.shape[1])))
        return X

    @property
    def _axes(self) -> Axes:
        fit = self._learned
        if self.output == "factors":
            return factor_axes(fit.model)
        return fit.axes or principal_axes(fit.model)

    @property
    def _score_names(self) -> pd.Index:
        return pd.Index([f"{type(self).__name__.lower()}{k}" for k in range(self._width)])

    @property
    def _width(self) -> int:
        """A given rank is padded with zeros; one column at least, for the next Pipeline step."""
        model = self._learned.model
        has_level = self.output == "scores" and model.center
        return max(max(self._max_rank or 0, model.rank) + has_level, 1)

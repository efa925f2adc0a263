"""The transformer for tables whose rows are time steps."""

from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._inputs.containers import as_frame, as_pandas, is_polars
from ..._inputs.frames import match_columns
from ..._inputs.steps import Step, as_times, read_steps
from ..._inputs.wide import Table, read_table
from ..._models.series.gaps import hide, rms, without_spikes
from ..common.containers import like_input
from ..common.limits import allocate
from ..common.names import WideEstimator, require_size, require_width, warn_of_empty_columns
from ..common.parameters import check_parameter, check_parameters, draw_seed
from ..common.records import SeriesFit
from ..common.storage import SERIES, public
from .fitting import fit_blend


class _Stretch(NamedTuple):
    table: Table  # without the time column
    labels: pd.Index | None  # with it
    times: Any  # that column
    steps: np.ndarray  # of each row
    step: Step | None
    values: np.ndarray  # series by steps
    gaps: np.ndarray  # those in the caller's rows

    def written(self, values: np.ndarray, keeps_observed: bool = True) -> Any:
        """Return the caller's rows, in the caller's container."""
        values = np.where(self.gaps, values, self.values if keeps_observed else 0)
        result = like_input(values.T[self.steps].astype(self.table.cells.values.dtype), self.table)
        if self.times is None or self.labels is None:
            return result
        at = self.labels.get_loc(self.times.name)
        if is_polars(result):
            return result.insert_column(at, self.times)
        result.insert(at, self.times.name, self.times.array)
        return result


@public
class SeriesImputer(TransformerMixin, WideEstimator[SeriesFit]):
    """Fill a table whose rows are equally spaced time steps, and whose columns are series.

    It learns trends, cycles and how the series move together. A fill uses later rows as well as
    earlier ones, so never run it across the test split of a forecast.

    Parameters
    ----------
    time_column : str, optional
        The column of a DataFrame that holds dates or whole numbers; it is returned as it is. With
        this or a time index, rows may come in any order and absent steps count as gaps. Otherwise
        rows are steps in the order given.
    random_state : int, RandomState or Generator, optional
        Makes the fit repeatable.
    verbose : int, default=0
        1 shows a progress bar.

    Attributes
    ----------
    held_out_error_ : float
        The root mean squared error, in the units of the data, on cells that were hidden in the
        shapes of the real gaps. NaN if none could be spared.
    baseline_error_ : float
        The error of linear interpolation on the same cells.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of str
        The column labels, if all of them are strings.

    Examples
    --------
    >>> import numpy as np
    >>> from skcomplete import SeriesImputer
    >>> X = np.tile([5.0, 6, 7, 8, 9, 2, 1], 40)[:, None]
    >>> X[140:147] = np.nan
    >>> SeriesImputer(random_state=0).fit_transform(X)[140:147, 0].round()
    array([5., 6., 7., 8., 9., 2., 1.])
    """

    _schema: ClassVar = SERIES
    _fitted_attributes: ClassVar = frozenset(
        {"_learned", "held_out_error_", "baseline_error_", "n_features_in_"}
    )
    _learned: SeriesFit

    def __init__(
        self, *, time_column: str | None = None, random_state: Any = None, verbose: int = 0
    ) -> None:
        self.time_column = time_column
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn a model of the series, and check it on hidden cells.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_steps, n_series)
            Numbers, with NaN for gaps.
        y : None
            Ignored.
        """
        check_parameters(self)
        given = self._read(X, None)
        if given.table.cells.size == 0:
            raise ValueError("X has no observed cells: every value is missing.")
        warn_of_empty_columns(given.table.cells.column_counts(), given.table.columns)
        values, seed = without_spikes(given.values), draw_seed(self.random_state)
        found = fit_blend(values, given.gaps, seed, bool(self.verbose))
        labels = None if given.labels is None else given.labels.copy(deep=True)
        self._adopt(SeriesFit(*found, labels, self.time_column, given.step))
        return self

    def transform(self, X: Any) -> Any:
        """Return X with its gaps filled, from the fitted model and the other cells of X.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_steps, n_series)
            A stretch of any length. The columns of a DataFrame are matched by label.
        """
        return self.predict(X)

    def predict(self, X: Any, *, return_std: bool = False) -> Any:
        """Fill X as `transform` does.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_steps, n_series)
            A stretch of any length.
        return_std : bool, default=False
            Also return a table of standard deviations, which are 0 at observed cells.
        """
        given, values, filled = self._filled(X)
        if not return_std:
            return given.written(filled)
        return given.written(filled), given.written(self._learned.blend.std(values, filled), False)

    def sample(self, X: Any, n_draws: int, random_state: Any = None) -> Any:
        """Draw completed tables: a list of DataFrames, or a stack of arrays.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_steps, n_series)
            Its gaps are drawn jointly, so sums over them vary as they should.
        n_draws : int
            The number of tables.
        random_state : int, RandomState or Generator, optional
            Makes the draws repeatable.
        """
        check_parameter("n_draws", n_draws)
        given, values, filled = self._filled(X)
        blend, rng = self._learned.blend, np.random.default_rng(draw_seed(random_state))
        allocate((n_draws, *filled.shape), filled.dtype, "Ask for fewer draws at a time.")
        errors = blend.errors(values, filled, n_draws, rng)
        tables = [given.written(blend.clipped(filled + each, values)) for each in errors]
        return np.stack(tables) if given.table.columns is None else tables

    def score(self, X: Any, y: Any = None) -> float:
        """Hide cells in the shapes of the gaps of X, fill them and return minus the RMSE.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_steps, n_series)
            A stretch to score on, preferably not that seen in `fit`.
        y : None
            Ignored.
        """
        check_is_fitted(self)
        given = self._read(X, self._learned)
        if not (hidden := hide(given.values, given.gaps, np.random.default_rng(0))).any():
            raise ValueError("X has too few observed cells to score on.")
        filled = self._learned.blend.fill(without_spikes(np.where(hidden, np.nan, given.values)))
        return -rms((filled - given.values)[hidden])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _adopt(self, fit: SeriesFit) -> None:
        self.__dict__.update(
            _learned=fit,
            held_out_error_=fit.held_out_error,
            baseline_error_=fit.baseline_error,
            n_features_in_=len(fit.blend.non_negative) + (fit.time_column is not None),
        )

    def _filled(self, X: Any) -> tuple[_Stretch, np.ndarray, np.ndarray]:
        check_is_fitted(self)
        given = self._read(X, self._learned)
        return given, (values := without_spikes(given.values)), self._learned.blend.fill(values)

    def _read(self, X: Any, fit: SeriesFit | None) -> _Stretch:
        X, times = X.to_frame() if isinstance(X, pd.Series) else as_frame(X), None
        name, step = (fit.time_column, fit.step) if fit else (self.time_column, None)
        labels = pd.Index(X.columns) if is_polars(X) or isinstance(X, pd.DataFrame) else None
        if name is not None:
            if labels is None or name not in labels:
                raise ValueError(f"time_column={name!r} is not a column of X.")
            times, X = X[name], X.drop(name) if is_polars(X) else X.drop(columns=name)
        table = read_table(X)
        require_size((table.cells.n_rows, table.cells.n_columns))
        if fit and fit.labels is not None and table.columns is not None:
            labels, columns = fit.labels, fit.labels if name is None else fit.labels.drop(name)
            table = Table(match_columns(table.cells, table.columns, columns), table.index, columns)
        elif fit:
            require_width(self, table.cells.n_columns)
        cells, steps = table.cells, np.arange(table.cells.n_rows)
        index = (
            as_times(table.index) if times is None else pd.Index(as_pandas(times.to_frame())[name])
        )
        if index is not None:
            steps, step = read_steps(index, step, cells.n_columns)
        values = np.full((cells.n_columns, steps.max() + 1), np.nan)
        values[cells.indices, steps[cells.cell_rows()]] = cells.values
        gaps = np.isnan(values) & (np.bincount(steps) > 0)
        return _Stretch(table, labels, times, steps, step, values, gaps)

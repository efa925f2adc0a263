"""The transformer for tables whose rows are time steps."""

from typing import Any, ClassVar, Self

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..._inputs.containers import as_frame, as_series, is_polars
from ..._inputs.steps import TIMES, read_steps
from ..._inputs.wide import read_table
from ..._models.series.gaps import hide, rms, without_spikes
from ..._models.series.model import SeriesModel
from ..common.limits import allocate
from ..common.names import WideEstimator, as_fitted, require_size, warn_of_empty_columns
from ..common.parameters import check_parameter, check_parameters, draw_seed
from ..common.records import SeriesFit
from ..common.storage import SERIES, public
from .fitting import fit_checked


class _Stretch:
    """X on its grid of steps, with the columns and the step of a `fit` if there is one."""

    def __init__(self, X: Any, imputer: "SeriesImputer", fit: SeriesFit | None) -> None:
        X, self.times = X.to_frame() if hasattr(type(X), "to_frame") else as_frame(X), None
        labels: Any = pd.Index(X.columns) if is_polars(X) or isinstance(X, pd.DataFrame) else None
        name, self.step = (fit.time_column, fit.step) if fit else (imputer.time_column, None)
        if name is not None:
            if labels is None or name not in labels:
                raise ValueError(f"time_column={name!r} is not a column of X.")
            self.times, X = X[name], X.drop(name) if is_polars(X) else X.drop(columns=name)
        table, self.labels = read_table(X), (labels := fit.labels if fit else labels)
        require_size((table.cells.n_rows, table.cells.n_columns), None if fit else table.cells.size)
        if fit:
            table = as_fitted(imputer, table, labels if name is None else labels.drop(name))
        self.table, cells, self.steps = table, table.cells, np.arange(table.cells.n_rows)
        index = table.index if name is None else pd.Index(as_series(self.times))
        if index is not None and (name is not None or index.inferred_type in TIMES):
            self.steps, self.step = read_steps(index, self.step, cells.n_columns)
        self.values = np.full((cells.n_columns, self.steps.max() + 1), np.nan)
        self.values[cells.indices, self.steps[cells.cell_rows()]] = cells.values
        self.gaps = np.isnan(self.values) & (np.bincount(self.steps) > 0)  # in the caller's rows

    def written(self, values: np.ndarray, observed: np.ndarray | int) -> Any:
        """Return the caller's rows, in the caller's container."""
        values = np.where(self.gaps, values, observed).T[self.steps]
        result = self.table.like(values.astype(self.table.cells.values.dtype))
        if self.times is None or self.labels is None:
            return result
        whole = nw.from_native(result).with_columns(nw.from_native(self.times, series_only=True))
        return whole.to_native()[list(self.labels)]


@public
class SeriesImputer(WideEstimator[SeriesFit]):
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
        given = _Stretch(X, self, None)
        warn_of_empty_columns(given.table.cells.column_counts(), given.table.columns)
        model = fit_checked(given.values, given.gaps, draw_seed(self.random_state), self.verbose)
        self._adopt(SeriesFit(model, given.labels, self.time_column, given.step))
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
        given, model = self._read(X)
        filled = model.fill(values := without_spikes(given.values, model.settings))
        std = model.std(values, filled, model.settings.n_draws) if return_std else None
        result = given.written(filled, given.values)
        return result if std is None else (result, given.written(std, 0))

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
        given, model = self._read(X)
        allocate((n_draws, *given.values.shape), given.values.dtype, "Ask for fewer draws.")
        filled = model.fill(values := without_spikes(given.values, model.settings))
        errors = model.errors(values, filled, n_draws, draw_seed(random_state))
        tables = [given.written(model.clipped(filled + e, values), given.values) for e in errors]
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
        given, model = self._read(X)
        if not (hidden := hide(given.values, given.gaps, np.random.default_rng(0))).any():
            raise ValueError("X has too few observed cells to score on.")
        filled = model.fill(without_spikes(np.where(hidden, np.nan, given.values), model.settings))
        return -rms((filled - given.values)[hidden])

    def _adopt(self, fit: SeriesFit) -> None:
        self.__dict__.update(
            _learned=fit,
            held_out_error_=fit.model.error,
            baseline_error_=fit.model.baseline_error,
            n_features_in_=len(fit.model.modelled) + (fit.time_column is not None),
        )

    def _read(self, X: Any) -> tuple[_Stretch, SeriesModel]:
        check_is_fitted(self)
        return _Stretch(X, self, self._learned), self._learned.model

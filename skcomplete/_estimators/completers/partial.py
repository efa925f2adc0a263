"""The completer that leaves out what does not fit, and says what it left out."""

from typing import Any, ClassVar

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._inputs.lazy import is_dask
from ..common.containers import like_input
from ..common.storage import public
from . import results
from .base import BaseCompleter
from .checks import Errors
from .predictor import PartialPredictor


@public
class PartialMatrixCompleter(BaseCompleter):
    """Fill in the part of a matrix that is close to low rank, and say which part that is.

    Rows, columns and single cells that do not fit, such as spam or a broken sensor, are left out
    for good. The gaps always come from the low-rank model, so there is no `gap_model`. "Partial"
    refers to that part, not to ``partial_fit``. `fit` warns if it trusts under half of the gaps.

    Parameters
    ----------
    rank : int or "auto", default="auto"
        The most factors to use. More than the matrix allows is no error.
    alpha : float, default=0.05
        Not a ridge penalty, but the largest share of rows, and of columns, that may be set aside;
        from 0 to 0.5. Raise it when `fit` warns that more are garbage. With 0, no single cell is
        ignored either.
    beta : float, default=0.1
        How far a factor must stand out of the noise to be kept; between 0 and 1. Raise it when
        noise passes for faint factors, as when rows are repeated. Fewer rows are then trusted.
    mu : float, default=30.0
        How many times the mean leverage a row or column may have before it is weighed down; at
        least 1. Raise it when a real factor lives in fewer than one in `mu` of the rows or columns.
    center : bool, default=True
        Fit a mean, row offsets and column offsets beside the factors.
    scale : bool or "auto", default="auto"
        Standardise the columns; "auto" does so when they are plainly in different units, and for
        any column of a table that is unlike the others.
    use_pattern : bool, default=True
        Learn from which cells are observed, as well as from their values.
    value_range : "auto", None or (low, high), default="auto"
        Clip estimates to this range; None leaves an end open. On noisy data, "auto" keeps a rating
        scale, and each column's sign, constant value or limits.
    output : {"completed", "scores", "factors"}, default="completed"
        What `transform` returns. "scores" are each row's coordinates on the principal axes of the
        low-rank estimate, as from PCA: ``rank + 1`` columns for an integer `rank`, or `rank` with
        ``center=False``. "factors" are `rank` columns that leave out the row's overall level.
    n_trials : int, default=1
        Fit this many times, hiding other cells each time, and keep the result that most others
        are close to.
    tol : float, default=1e-11
        The relative residual at which the data counts as fitted exactly. A fit of noisy data
        stops when it makes no more progress.
    max_iter : int, default=500
        The most sweeps over the observed cells in each trial, all its fits together. Running out
        gives a `ConvergenceWarning` with the residual reached. Under 10, the fit does not check
        itself on hidden cells.
    n_threads : int, optional
        By default all cores that this process may use, within joblib's limit for its workers.
        The result does not depend on it.
    random_state : int, RandomState or Generator, optional
        Makes the fit repeatable.
    verbose : int, default=0
        1 shows a progress bar.
    untrusted : {"estimate", "baseline", "nan"}, default="estimate"
        What a cell outside `trusted(X)` gets: the model's best estimate, the baseline (the mean
        plus row and column offsets), or NaN. In a row or column that is mostly noise, the best
        estimate is the baseline. `score` takes the baseline for NaN, so that setting more aside
        cannot win a search; `held_out_error_` leaves those cells out.

    Attributes
    ----------
    mean_ : float
        The level of the whole table. The low-rank estimate is ``mean_ + column_offsets_ +
        np.outer(row_offsets_, column_scales_) + row_factors_ @ components_``.
    column_offsets_ : ndarray of shape (n_columns,)
        Each column's level, less `mean_`.
    row_offsets_ : ndarray of shape (n_rows,)
        The offsets of the rows seen in `fit`.
    column_scales_ : ndarray of shape (n_columns,)
        1, or the unit of a column that was standardised.
    row_factors_ : ndarray of shape (n_rows, rank_)
        The factors of the rows seen in `fit`.
    components_ : ndarray of shape (rank_, n_columns)
        The columns' factors, in the units of the data.
    rank_ : int
        The number of factors found; 0 if the offsets explain everything.
    noise_std_ : float
        The standard deviation of what the model leaves unexplained.
    held_out_error_ : float
        The root mean squared error of `transform`, in the units of the data, on observed cells
        that were hidden for most of the fit. NaN if none could be spared.
    baseline_error_ : float
        The error of row and column means on the same cells.
    n_iter_ : int
        The number of sweeps of the fit that was kept.
    history_ : list of dict
        For each step: ``step`` ("descent" or "fix"), ``sweep``, ``rank``, the
        ``residual`` after it, ``rows_set_aside`` and ``columns_set_aside`` (those with next to no
        weight), and ``stop``. That is None, or why sweeping stopped there: "exact", "stationary",
        "stalled", "max_iter", "diverged", "slow" when more factors were sought, or "structured"
        before a restart from a dense part.
    n_features_in_ : int
        The number of columns.
    feature_names_in_ : ndarray of str
        The column labels, if all of them are strings.
    row_support_ : ndarray of bool, shape (n_rows,)
        The rows of the fit that were kept; a share of at least ``1 - alpha``.
    column_support_ : ndarray of bool, shape (n_columns,)
        The same for columns.

    See Also
    --------
    RegularMatrixCompleter : Recovers every row and column.

    Examples
    --------
    >>> import numpy as np
    >>> from skcomplete import PartialMatrixCompleter
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 2)) @ rng.normal(size=(2, 60))
    >>> X[7] = rng.normal(size=60)
    >>> X[rng.random(X.shape) < 0.5] = np.nan
    >>> model = PartialMatrixCompleter(random_state=0).fit(X)
    >>> np.flatnonzero(~model.row_support_).tolist()
    [7]
    >>> bool(model.trusted(X)[7].any())
    False
    """

    _partial: ClassVar[bool] = True

    def __init__(
        self,
        rank: int | str = "auto",
        *,
        alpha: float = 0.05,
        beta: float = 0.1,
        mu: float = 30.0,
        center: bool = True,
        scale: bool | str = "auto",
        use_pattern: bool = True,
        value_range: str | tuple[float, float] | None = "auto",
        output: str = "completed",
        n_trials: int = 1,
        tol: float = 1e-11,
        max_iter: int = 500,
        n_threads: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
        untrusted: str = "estimate",
    ) -> None:
        super().__init__(
            rank,
            alpha=alpha,
            beta=beta,
            mu=mu,
            center=center,
            scale=scale,
            use_pattern=use_pattern,
            value_range=value_range,
            output=output,
            n_trials=n_trials,
            tol=tol,
            max_iter=max_iter,
            n_threads=n_threads,
            random_state=random_state,
            verbose=verbose,
        )
        self.untrusted = untrusted

    @property
    def row_support_(self) -> np.ndarray:
        """Which rows of the fit were kept."""
        check_is_fitted(self)
        return self._learned.row_support

    @property
    def column_support_(self) -> np.ndarray:
        """Which columns were kept."""
        check_is_fitted(self)
        return self._learned.model.columns.support

    def trusted(self, X: Any) -> Any:
        """Mark the cells whose estimate the model stands behind.

        Parameters
        ----------
        X : array-like, DataFrame or sparse matrix of shape (n_rows, n_columns)
            Any rows, seen in `fit` or not.

        Returns
        -------
        ndarray or DataFrame of bool, shape (n_rows, n_columns)
            False in rows and columns that do not fit or have too few cells, and at observed cells
            that were ignored as gross errors.
        """
        if is_dask(X):
            from . import lazy

            X = self._read_lazy(X)
            return lazy.trusted(self._predictor(), X)
        table = self._read(X)
        return like_input(results.trusted(self._predictor(), table.cells), table)

    def _predictor(self) -> PartialPredictor:
        fit = self._learned
        return PartialPredictor(fit.model, self.n_threads, fit.refinement, self.untrusted)

    def _errors(self) -> Errors:
        return self._learned.fallback_errors.get(self.untrusted) or super()._errors()

"""The completer that recovers every row and column."""

from typing import Any

from ..common.storage import public
from .base import BaseCompleter


@public
class RegularMatrixCompleter(BaseCompleter):
    """Fill in a matrix that is close to low rank.

    Rows, columns and cells that do not fit count for less, and every gap still gets the model's
    estimate. In an array or a DataFrame, NaN is missing. In a sparse matrix an absent entry is
    missing and a stored 0 is an observed 0.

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
        noise passes for faint factors, as when rows are repeated.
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
    gap_model : {"auto", "low_rank", "mixture"}, default="auto"
        What fills the gaps: the low-rank model, or a mixture of Gaussians, which is often better
        on a table of up to 100 columns. "auto" chooses, but keeps to low rank if `rank` is a number
        or ``center=False``. "mixture" raises an error if the table does not allow one.

    Attributes
    ----------
    gap_model_ : {"low_rank", "mixture"}
        The model that fills the gaps. The terms below describe the low-rank model either way.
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

    See Also
    --------
    PartialMatrixCompleter : Leaves out for good what does not fit.
    RatingRegressor : Takes a table of (user, item, rating) rows.

    Examples
    --------
    >>> import numpy as np
    >>> from skcomplete import RegularMatrixCompleter
    >>> X = np.outer(np.arange(1.0, 21), np.arange(1.0, 11))
    >>> X[6, 7] = np.nan
    >>> completed = RegularMatrixCompleter(random_state=0).fit_transform(X)
    >>> print(completed[6, 7].round(3))
    56.0
    """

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
        gap_model: str = "auto",
    ) -> None:
        self.rank = rank
        self.alpha = alpha
        self.beta = beta
        self.mu = mu
        self.center = center
        self.scale = scale
        self.use_pattern = use_pattern
        self.value_range = value_range
        self.output = output
        self.n_trials = n_trials
        self.tol = tol
        self.max_iter = max_iter
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose
        self.gap_model = gap_model

    @property
    def gap_model_(self) -> str:
        """Which model fills the gaps: "low_rank" or "mixture"."""
        return "low_rank" if self._learned.refinement.mixture is None else "mixture"

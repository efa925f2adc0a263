"""The completer that recovers every row and column."""

from typing import Any

from sklearn.utils.validation import check_is_fitted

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
        from 0 to 0.5. If clearly more are garbage, `fit` warns. With 0, no single cell is ignored
        either.
    beta : float, default=0.1
        The weakest conditioning at which a set of observed cells still determines a row or a
        factor; between 0 and 1.
    mu : float, default=30.0
        The largest leverage, as a multiple of the mean, that a row or column may have and still
        have others regressed on it; at least 1.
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
    output : {"completed", "factors"}, default="completed"
        What `transform` returns: the completed table, or each row's factors. An integer `rank`
        always gives that many factors.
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
        The model that fills the gaps. `row_factors_`, `components_`, `rank_` and `noise_std_`
        describe the low-rank model either way.
    row_factors_ : ndarray of shape (n_rows, rank_)
        The factors of the rows seen in `fit`.
    components_ : ndarray of shape (rank_, n_columns)
        The columns' factors. ``row_factors_ @ components_`` is the low-rank estimate without
        mean and offsets.
    rank_ : int
        The number of factors found; 0 if the offsets explain everything.
    noise_std_ : float
        The standard deviation of what the model leaves unexplained.
    held_out_error_ : float
        The root mean squared error, in the units of the data, on observed cells that were hidden
        for most of the fit. NaN if none could be spared, or if the table has weak links.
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
        self.gap_model = gap_model

    @property
    def gap_model_(self) -> str:
        """Which model fills the gaps: "low_rank" or "mixture"."""
        check_is_fitted(self)
        return "low_rank" if self._learned.refinement.mixture is None else "mixture"

    @property
    def _gap_model(self) -> str:
        return self.gap_model

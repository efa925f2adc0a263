"""The completer that leaves out what does not fit, and says what it left out."""

import re
from typing import Any, ClassVar

import numpy as np

from ..common.storage import public
from . import results
from .base import BaseCompleter
from .regular import RegularMatrixCompleter


def _shared_entries(named: re.Match[str]) -> str:
    """Those of the regular completer's docstring, up to the end of the last one's text."""
    pattern = rf"(?ms)^( *){named[1]} : .*?^\1{named[2]} : .*?\n(?!\1 )"
    return next(re.finditer(pattern, RegularMatrixCompleter.__doc__ or ""))[0]


@public
class PartialMatrixCompleter(BaseCompleter):
    """Fill in the part of a matrix that is close to low rank, and say which part that is.

    Rows, columns and single cells that do not fit, such as spam or a broken sensor, are left out
    for good. The gaps always come from the low-rank model, so there is no `gap_model`. "Partial"
    refers to that part, not to ``partial_fit``. `fit` warns if it trusts under half of the gaps.
    With a higher `beta`, fewer rows are trusted.

    Parameters
    ----------
    <those of RegularMatrixCompleter, from rank to verbose>
    untrusted : {"estimate", "baseline", "nan"}, default="estimate"
        What a cell outside `trusted(X)` gets: the model's best estimate, the baseline (the mean
        plus row and column offsets), or NaN. In a row or column that is mostly noise, the best
        estimate is the baseline. `score` takes the baseline for NaN, so that setting more aside
        cannot win a search; `held_out_error_` leaves those cells out.

    Attributes
    ----------
    <those of RegularMatrixCompleter, from mean_ to feature_names_in_>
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

    if __doc__:  # `python -OO` leaves none.
        __doc__ = re.sub(r" *<those of \w+, from (\w+) to (\w+)>\n", _shared_entries, __doc__)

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
        self.untrusted = untrusted

    @property
    def row_support_(self) -> np.ndarray:
        """Which rows of the fit were kept."""
        return self._learned.row_support

    @property
    def column_support_(self) -> np.ndarray:
        """Which columns were kept."""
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
        return self._each_row(results.trusted, X, dtype=bool)

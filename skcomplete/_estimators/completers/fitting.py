"""What both completers share up to the end of `fit`: parameters and fitted attributes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ..._inputs.dense import require_two_dimensions
from ..._inputs.lazy import is_dask
from ..._inputs.wide import check_saved_table, count_zeros, read_table, warn_if_zeros_mean_missing
from ..._kernels.blocks import Blocks, LocalBlocks
from ..._kernels.threads import use_threads
from ..._lowrank import Rows
from ..._models.mixture.selection import no_mixture_error, obstacle
from ..._models.refinement import Refinement, refine
from ..._solver import Settings, SideFeatures, solve
from ..common.limits import require_room_to_fit
from ..common.names import WideEstimator, require_size
from ..common.parameters import check_parameters, closed_range, draw_seed
from ..common.progress import progress_bar
from ..common.records import CompleterFit
from ..common.storage import COMPLETER
from .checks import Errors, held_out_errors
from .fit_warnings import warn_of_fills, warn_of_fit, warn_of_time_order
from .predictor import Predictor
from .scores import column_levels, common_scale, principal_axes

LONG_TABLE = "it fills the rows of a wide table, and these are pairs of a user and an item"


class FittableCompleter(WideEstimator[CompleterFit]):
    """Validates, calls the solver and keeps what it found. A subclass has the parameters."""

    _schema: ClassVar = COMPLETER
    _fitted_attributes: ClassVar = frozenset(
        {"_learned", "row_factors_", "n_features_in_", "n_iter_", "history_"}
    )
    _partial: ClassVar[bool] = False

    row_factors_: np.ndarray
    n_features_in_: int
    n_iter_: int
    history_: list[dict[str, Any]]

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learn a low-rank model of the observed cells of X.

        Parameters
        ----------
        X : array-like, DataFrame, sparse matrix or Dask array of shape (n_rows, n_columns)
            In an array or a DataFrame, NaN is missing. In a sparse matrix an absent entry is
            missing and a stored 0 is an observed 0.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator. If the fit fails, an earlier model stays as it was.
        """
        check_parameters(self)
        if is_dask(X):
            from ..._dask.arrays import hold_array

            self._fit_table(hold_array(X, self.n_threads), None, local=False)
            return self
        if sparse.issparse(X):  # Its shape may be far larger than the memory it takes.
            require_two_dimensions(X.shape)
            require_room_to_fit(X.shape, X.nnz)
        table = read_table(X)
        check_saved_table(table)
        cells = table.cells
        shape = (cells.n_rows, cells.n_columns)
        require_size(shape, cells.size)
        if not sparse.issparse(X):
            warn_if_zeros_mean_missing(shape, cells.size, count_zeros(table))
        self._fit_table(LocalBlocks.from_cells(cells), table.columns, local=True)
        if self.output == "completed":
            warn_of_time_order(table, self._predictor(), type(self).__name__)
        return self

    def _fit_table(self, blocks: Blocks, labels: pd.Index | None, *, local: bool) -> None:
        """Only here are the columns the caller's own, and their fills what the caller gets."""
        rows = fit_blocks(self, blocks, labels, local=local, wide=True)
        if self.output == "completed":
            with use_threads(self.n_threads):
                warn_of_fills(blocks, self._predictor(), rows, labels)

    def _snapshot(self) -> CompleterFit:
        # A caller may have cleared these, to save a smaller model or one that tells less.
        factors: Any = getattr(self, "row_factors_", None)
        history = getattr(self, "history_", [])
        offsets = None if factors is None else self._learned.row_offsets
        return replace(self._learned, row_factors=factors, row_offsets=offsets, history=history)

    def _adopt(self, fit: CompleterFit) -> None:
        self.__dict__.update(
            _learned=fit,
            row_factors_=fit.row_factors,
            n_features_in_=fit.model.n_columns,
            n_iter_=fit.n_sweeps,
            history_=fit.history,
        )

    def _predictor(self) -> Predictor:
        fit, untrusted = self._learned, getattr(self, "untrusted", "estimate")
        return Predictor(fit.model, self.n_threads, fit.refinement, untrusted)

    def _errors(self) -> Errors:
        fit, untrusted = self._learned, self._predictor().untrusted
        return fit.fallback_errors.get(untrusted, (fit.held_out_error, fit.baseline_error))

    @property
    def _max_rank(self) -> int | None:
        return None if isinstance(self.rank, str) else int(self.rank)

    def _settings(self) -> Settings:
        scale: Any = self.scale if isinstance(self.scale, str) else bool(self.scale)
        value_range: Any = self.value_range
        if not isinstance(value_range, str | None):
            value_range = closed_range(value_range)
        return Settings(
            rank=self._max_rank,
            alpha=float(self.alpha),
            beta=float(self.beta),
            mu=float(self.mu),
            center=bool(self.center),
            scale=scale,
            use_pattern=bool(self.use_pattern),
            value_range=value_range,
            partial=self._partial,
            n_trials=int(self.n_trials),
            tol=float(self.tol),
            max_iter=int(self.max_iter),
            seed=draw_seed(self.random_state),
        )

    @property
    def components_(self) -> np.ndarray:
        """The directions found, of shape (rank_, n_columns), in the units of the data."""
        return self._learned.model.components

    @property
    def mean_(self) -> float:
        """The mean of the columns' levels."""
        return float(column_levels(self._learned.model).mean())

    @property
    def column_offsets_(self) -> np.ndarray:
        """By how much each column's level is above `mean_`."""
        return column_levels(self._learned.model) - self.mean_

    @property
    def column_scales_(self) -> np.ndarray:
        """What a row's offset is multiplied by in each column."""
        return self._learned.model.columns.scales / common_scale(self._learned.model)

    @property
    def row_offsets_(self) -> np.ndarray:
        """The offsets of the rows seen in `fit`."""
        if self._learned.row_offsets is None:
            raise AttributeError("This model was stored without row_offsets_. Fit it again.")
        return self._learned.row_offsets * common_scale(self._learned.model)

    @property
    def rank_(self) -> int:
        """The number of directions found."""
        return self._learned.model.rank

    @property
    def noise_std_(self) -> float:
        """The standard deviation of what the model leaves unexplained."""
        return self._learned.model.noise_std

    @property
    def held_out_error_(self) -> float:
        """The root mean squared error on cells that were hidden for a while from the fit."""
        return self._errors()[0]

    @property
    def baseline_error_(self) -> float:
        """The error of row and column means on the same cells."""
        return self._errors()[1]


def fit_blocks(
    completer: FittableCompleter,
    blocks: Blocks,
    labels: pd.Index | None = None,
    *,
    local: bool = True,
    wide: bool = False,
    side: SideFeatures | None = None,
    unbounded: Sequence[int] = (),
) -> Rows:
    """Fit a completer whose parameters are checked, and return its rows.

    The cells of the blocks take this process's memory if they are `local`. A `wide` table's rows
    will come again with their cells. So they keep no covariances, its model is refined, and all but
    its `unbounded` columns may get bounds.
    """
    require_size(blocks.shape, blocks.size)
    require_room = partial(require_room_to_fit, blocks.shape, blocks.size, local=local)
    require_room()
    gap_model = getattr(completer, "gap_model", "low_rank")
    if gap_model == "mixture" and (reason := obstacle(blocks) if wide else LONG_TABLE):
        raise no_mixture_error(reason)
    n_zeros = blocks.sum(count_zeros)
    with (
        use_threads(completer.n_threads),
        progress_bar(bool(completer.verbose), completer.max_iter * completer.n_trials) as on_sweep,
    ):
        settings = replace(completer._settings(), keeps_covariances=not wide)
        solution = solve(blocks, settings, on_sweep, require_room, side)
        found, outcome = solution
        model, refinement, held_out = found.model, Refinement(), outcome.held_out
        if wide:
            model, refinement, held_out = refine(
                blocks, model, settings, held_out, gap_model, unbounded
            )
        predictor = Predictor(model, completer.n_threads, refinement)
        errors, fallback_errors = held_out_errors(blocks, predictor, held_out)
        warn_of_fit(solution, type(completer).__name__, completer.alpha)
    fit = CompleterFit(
        model=model,
        refinement=refinement,
        labels=None if labels is None else labels.copy(deep=True),
        zero_share=n_zeros / int(blocks.size),
        row_factors=found.rows.factors,
        row_support=found.row_support,
        n_sweeps=outcome.n_sweeps,
        history=outcome.history,
        held_out_error=errors[0],
        baseline_error=errors[1],
        fallback_errors=fallback_errors,
        row_offsets=found.rows.means[:, 0],
        axes=principal_axes(model, found.rows),
    )
    completer._adopt(fit)
    return found.rows


def fit_of(completer: FittableCompleter) -> CompleterFit:
    """Return what a fitted completer has learned."""
    return completer._learned


def replace_fit(completer: FittableCompleter, fit: CompleterFit) -> None:
    """Give a completer a revised record; its public attributes follow."""
    completer._adopt(fit)


def predictor_of(completer: FittableCompleter) -> Predictor:
    """Return the estimates of a fitted completer, under its parameters as they are now."""
    return completer._predictor()

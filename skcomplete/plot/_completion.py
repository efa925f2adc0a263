"""A picture of a fit."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._estimators.completers import BaseCompleter, fit_of
from ._figures import pyplot

_STEP_STYLES = {
    "descent": {"label": "Descent", "marker": "v", "color": "C1", "s": 70, "zorder": 3},
    "fix": {"label": "Fix", "marker": "o", "color": "C0", "s": 14, "zorder": 2},
}


@dataclass(kw_only=True, eq=False, repr=False)
class CompletionDisplay:
    """Convergence, the spectrum against the noise level, and what was set aside.

    Make one with `from_estimator`. The parameters are kept as attributes.

    Parameters
    ----------
    history : list of dict
        A completer's `history_`.
    spectrum : ndarray of shape (rank,)
        The root mean square that each direction adds to a cell.
    noise_level : float
        The same for a direction fitted to noise alone.
    row_support, column_support : ndarray of bool
        False for the rows and columns that were set aside.
    held_out_error, baseline_error : float, default=nan
        A completer's `held_out_error_` and `baseline_error_`. Unless NaN, they are written in the
        first panel.

    Attributes
    ----------
    figure_ : matplotlib.figure.Figure
        The figure that was drawn on.
    ax_ : ndarray of three matplotlib.axes.Axes
        The panels, in the order above.

    Examples
    --------
    >>> from skcomplete import PartialMatrixCompleter
    >>> from skcomplete.datasets import make_low_rank_observations
    >>> from skcomplete.plot import CompletionDisplay
    >>> X = make_low_rank_observations(noise=0.1, corruption="garbage", random_state=0).X
    >>> display = CompletionDisplay.from_estimator(PartialMatrixCompleter(random_state=0).fit(X))
    >>> display.ax_[0].get_title()
    'Convergence'
    """

    history: list[dict[str, Any]]
    spectrum: np.ndarray
    noise_level: float
    row_support: np.ndarray
    column_support: np.ndarray
    held_out_error: float = np.nan
    baseline_error: float = np.nan

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Draw a fitted completer, or the completer of a fitted `RatingRegressor`.

        Parameters
        ----------
        estimator : RegularMatrixCompleter, PartialMatrixCompleter or RatingRegressor
            The fitted estimator.
        ax : sequence of three matplotlib Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        CompletionDisplay
        """
        check_is_fitted(estimator)
        completer = getattr(estimator, "completer_", estimator)
        if not isinstance(completer, BaseCompleter):
            raise TypeError(
                f"Expected a completer or a RatingRegressor, got {type(estimator).__name__}. "
                "Take it out of a Pipeline by indexing, or out of a search as best_estimator_."
            )
        fit = fit_of(completer)
        return cls(
            history=completer.history_,
            spectrum=fit.model.spectrum,
            noise_level=fit.model.noise_level,
            row_support=fit.row_support,
            column_support=fit.model.columns.support,
            held_out_error=completer.held_out_error_,
            baseline_error=completer.baseline_error_,
        ).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the three panels.

        Parameters
        ----------
        ax : sequence of three matplotlib Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        self
        """
        if ax is None:
            _, ax = pyplot().subplots(1, 3, figsize=(12, 3.6), layout="constrained")
        self.ax_ = np.ravel(ax)
        if len(self.ax_) != 3:
            raise ValueError(f"ax must hold three Axes, one for each panel; got {len(self.ax_)}.")
        self.figure_ = self.ax_[0].figure
        self._plot_convergence(self.ax_[0])
        self._plot_spectrum(self.ax_[1])
        self._plot_set_aside(self.ax_[2])
        return self

    def _plot_convergence(self, ax: Any) -> None:
        keys = "step", "sweep", "residual"
        steps, sweeps, residuals = (np.array([own[key] for own in self.history]) for key in keys)
        ax.plot(sweeps, residuals, color="0.75", zorder=1)
        for step, style in _STEP_STYLES.items():
            taken = steps == step
            ax.scatter(sweeps[taken], residuals[taken], **style)
        ax.set(title="Convergence", xlabel="sweep", ylabel="relative residual")
        _finish_chart(ax, residuals)
        if not np.isnan(self.held_out_error):
            ax.get_legend().set_title(
                f"held-out RMSE {self.held_out_error:.3g}\n"
                f"row and column means {self.baseline_error:.3g}"
            )

    def _plot_spectrum(self, ax: Any) -> None:
        directions = np.arange(1, len(self.spectrum) + 1)
        ax.plot(directions, self.spectrum, "o-", label="directions found")
        ax.axhline(self.noise_level, color="C3", linestyle="--", label="noise level")
        ax.set(title="Spectrum", xlabel="direction", ylabel="root mean square per cell")
        _finish_chart(ax, self.spectrum)

    def _plot_set_aside(self, ax: Any) -> None:
        rows, columns = np.flatnonzero(~self.row_support), np.flatnonzero(~self.column_support)
        n_rows, n_columns = len(self.row_support), len(self.column_support)
        ax.hlines(rows, -0.5, n_columns - 0.5, color="C3", linewidth=1)
        ax.vlines(columns, -0.5, n_rows - 0.5, color="C4", linewidth=1)
        ax.set(
            title="Set aside",
            xlabel=f"columns: {len(columns):,} of {n_columns:,}",
            ylabel=f"rows: {len(rows):,} of {n_rows:,}",
            # With a margin, or the frame would hide the first and the last lines.
            xlim=(-0.5 - 0.02 * n_columns, 1.02 * n_columns - 0.5),
            ylim=(1.02 * n_rows - 0.5, -0.5 - 0.02 * n_rows),
            facecolor="0.96",
        )


def _finish_chart(ax: Any, values: np.ndarray) -> None:
    if (values > 0).any():  # Constant data leaves nothing to take a logarithm of.
        ax.set_yscale("log")
    ax.locator_params(axis="x", integer=True)
    ax.legend()

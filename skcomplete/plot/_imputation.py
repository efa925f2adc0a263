"""A picture of an imputer's draws."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._estimators.tables.imputer import TableImputer, observed_and_drawn
from .._inputs.labelled import Entries
from ._figures import pyplot

PANELS_IN_A_ROW, N_BINS = 3, 20
# A panel has room for the names of so many levels; the commonest are shown.
MAX_BARS = 12
# Else matplotlib reads what stands between two dollar signs as a formula.
AS_TEXT = {"parse_math": False, "usetex": False}
# A range below this share of the values is rounding, and too narrow to cut into bins.
MIN_RANGE = 1e-12


class ImputationDisplay:
    """For each column, how the drawn values are spread beside the observed ones.

    Make one with `from_estimator`. The two should differ only as far as the rows with gaps differ
    from the others. The parameters are kept as attributes.

    Parameters
    ----------
    observed, drawn : dict of label to Series
        The values of each column: numbers, or levels as a category.

    Attributes
    ----------
    figure_ : matplotlib.figure.Figure
        The figure that was drawn on.
    ax_ : ndarray of matplotlib.axes.Axes
        A panel for each column.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcomplete import TableImputer
    >>> from skcomplete.plot import ImputationDisplay
    >>> X = pd.DataFrame({"kind": ["cat", "dog"] * 20, "kilos": [4, 30, 5, 28, None] * 8})
    >>> display = ImputationDisplay.from_estimator(TableImputer().fit(X), X)
    >>> display.ax_[0].get_title()
    'kilos'
    """

    def __init__(self, *, observed: dict[Any, pd.Series], drawn: dict[Any, pd.Series]) -> None:
        self.observed = observed
        self.drawn = drawn

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        columns: Any = None,
        n_draws: int = 5,
        random_state: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw the gaps of X, and show them.

        Parameters
        ----------
        estimator : TableImputer
            The fitted imputer.
        X : DataFrame or array-like of shape (n_rows, n_columns)
            A table with gaps.
        columns : list of columns, optional
            By default all that have gaps to fill.
        n_draws : int, default=5
            The number of tables, whose draws are shown together.
        random_state : int, RandomState or Generator, optional
            Makes the draws repeatable.
        ax : matplotlib Axes, or a sequence with one for each column, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        ImputationDisplay
        """
        if not isinstance(estimator, TableImputer):
            raise TypeError(
                f"Expected a TableImputer, got {type(estimator).__name__}. Take it out of a "
                "Pipeline by indexing, or out of a search as best_estimator_."
            )
        check_is_fitted(estimator)
        observed, drawn = observed_and_drawn(estimator, X, n_draws, random_state)
        labels = list(drawn if columns is None else Entries.of(columns, "columns").picked())
        if not labels or not drawn.keys() >= set(labels):
            raise ValueError(
                f"Only columns with gaps to fill can be shown. X has {list(drawn) or 'none'}."
            )
        observed, drawn = ({label: both[label] for label in labels} for both in (observed, drawn))
        return cls(observed=observed, drawn=drawn).plot(ax=ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the panels.

        Parameters
        ----------
        ax : matplotlib Axes, or a sequence with one for each column, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        self
        """
        self.ax_ = np.ravel(_new_axes(len(self.drawn)) if ax is None else ax)
        if len(self.ax_) != len(self.drawn):
            raise ValueError(
                f"ax must hold {len(self.drawn)} Axes, one for each column; got {len(self.ax_)}."
            )
        self.figure_ = self.ax_[0].figure
        for axes, (label, drawn) in zip(self.ax_, self.drawn.items(), strict=True):
            show = _levels if drawn.dtype == "category" else _numbers
            show(axes, self.observed[label], drawn)
            axes.set_title(str(label), **AS_TEXT)
            axes.set_ylabel("share of values")
        self.ax_[0].legend()
        return self


def _new_axes(n_panels: int) -> list[Any]:
    n_rows, n_columns = -(-n_panels // PANELS_IN_A_ROW), min(n_panels, PANELS_IN_A_ROW)
    figure = pyplot().figure(figsize=(3.6 * n_columns, 2.8 * n_rows), layout="constrained")
    return [figure.add_subplot(n_rows, n_columns, at + 1) for at in range(n_panels)]


def _numbers(axes: Any, observed: pd.Series, drawn: pd.Series) -> None:
    values = np.append(observed, drawn)
    low, high, size = values.min(), values.max(), np.abs(values).max()
    if not np.any(values % 1) and size * MIN_RANGE < 1:  # Each bin gets as many whole numbers.
        step = np.ceil((high - low + 1) / N_BINS)
        edges = np.arange(low - 0.5, high + step, step)
    elif high - low > size * MIN_RANGE:
        edges = np.linspace(low, high, N_BINS + 1)
    else:
        edges = low + size * np.array([-1, 1]) / N_BINS
    shares = [np.histogram(own, edges)[0] / max(len(own), 1) for own in (observed, drawn)]
    axes.stairs(shares[0], edges, label="observed", color="C0", fill=True, alpha=0.5)
    axes.stairs(shares[1], edges, label="drawn", color="C1", linewidth=2)


def _levels(axes: Any, observed: pd.Series, drawn: pd.Series) -> None:
    counted = [own.value_counts(sort=False, normalize=True) for own in (observed, drawn)]
    shares = np.nan_to_num(counted)
    shown = np.sort(np.argsort(-shares.sum(axis=0), kind="stable")[:MAX_BARS])
    places = np.arange(len(shown))
    axes.bar(places - 0.2, shares[0, shown], 0.4, label="observed", color="C0", alpha=0.5)
    axes.bar(places + 0.2, shares[1, shown], 0.4, label="drawn", color="C1")
    names = map(str, drawn.cat.categories[shown])
    axes.set_xticks(places, names, rotation=30, ha="right", **AS_TEXT)

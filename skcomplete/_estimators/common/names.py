"""scikit-learn's conventions for the size of X and the names of its columns."""

from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from ..._inputs.frames import LABELS_SHOWN, match_columns
from ..._inputs.warn import warn
from ..._inputs.wide import Table
from .storage import StoredEstimator

Fit = TypeVar("Fit", bound=Any)


class WideEstimator(TransformerMixin, StoredEstimator[Fit]):
    """An estimator whose record has the `labels` of the columns, or None for those of an array."""

    @cached_property
    def _learned(self) -> Fit:
        """Raises NotFittedError, until `_adopt` puts the record in its place."""
        check_is_fitted(self)
        return vars(self)["_learned"]

    @property
    def feature_names_in_(self) -> np.ndarray:
        """The column labels seen in `fit`, if all of them are strings."""
        if (labels := self._learned.labels) is None or not all(isinstance(v, str) for v in labels):
            raise AttributeError("feature_names_in_ needs a fit on columns labelled by strings.")
        return np.array(labels, dtype=object)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns that `transform` returns.

        Parameters
        ----------
        input_features : array-like of str, optional
            Names of the input columns; they must equal `feature_names_in_` if that is set.

        Returns
        -------
        ndarray of str
            The fitted labels as strings, or the names of the columns that the parameters ask for.
        """
        if (labels := self._learned.labels) is not None and input_features is None:
            return self._names_out(np.array([str(label) for label in labels], dtype=object))
        return self._names_out(OneToOneFeatureMixin.get_feature_names_out(self, input_features))

    def __sklearn_is_fitted__(self) -> bool:
        return "_learned" in vars(self)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _names_out(self, names: np.ndarray) -> np.ndarray:
        return names

    def _snapshot(self) -> Fit:
        return self._learned


def require_size(shape: tuple[int, int], n_cells: int | None = None) -> None:
    """Refuse a table without rows or without columns, or without cells if those are counted."""
    for side, name in zip(shape, ("sample", "feature"), strict=True):
        if side == 0:
            raise ValueError(f"X has 0 {name}(s) (shape={shape}) while a minimum of 1 is required.")
    if n_cells == 0:
        raise ValueError("X has no observed cells: every value is missing.")


def require_width(estimator: Any, n_columns: int) -> None:
    """Check columns that can only be matched to those of `fit` by position."""
    validate_data(estimator, np.empty((0, n_columns)), reset=False, skip_check_array=True)


def as_fitted(estimator: Any, table: Table, labels: pd.Index | None) -> Table:
    """Put the columns in the order of the fitted `labels`, or else check their number."""
    if table.columns is not None and labels is not None:
        return Table(match_columns(table.cells, table.columns, labels), table.index, labels)
    require_width(estimator, table.cells.n_columns)
    return table


def warn_of_empty_columns(counts: np.ndarray, labels: pd.Index | None) -> None:
    """Say which columns of a fit have no cells, given how many each has."""
    if len(empty := np.flatnonzero(counts == 0)):
        names = (empty if labels is None else labels[empty])[:LABELS_SHOWN].tolist()
        warn(
            f"X has no values in column(s) {names} ({len(empty):,} in all), so their fills are "
            "guesses from the other columns' level. Drop them. If the columns are time steps, "
            "give SeriesImputer the transpose."
        )

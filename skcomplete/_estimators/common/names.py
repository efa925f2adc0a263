"""scikit-learn's conventions for the size of X and the names of its columns."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import OneToOneFeatureMixin
from sklearn.utils.validation import validate_data

from ..._inputs.frames import LABELS_SHOWN
from ..._inputs.warn import warn


def require_size(shape: tuple[int, int]) -> None:
    """Refuse a table without rows or without columns."""
    for side, name in zip(shape, ("sample", "feature"), strict=True):
        if side == 0:
            raise ValueError(f"X has 0 {name}(s) (shape={shape}) while a minimum of 1 is required.")


def require_width(estimator: Any, labels: pd.Index | None, n_columns: int) -> None:
    """Check columns that can only be matched to those of `fit` by position."""
    validate_data(estimator, np.empty((0, n_columns)), reset=False, skip_check_array=True)


def warn_of_empty_columns(counts: np.ndarray, labels: pd.Index | None) -> None:
    """Say which columns of a fit have no cells, given how many each has."""
    if len(empty := np.flatnonzero(counts == 0)):
        names = (empty if labels is None else labels[empty])[:LABELS_SHOWN].tolist()
        warn(
            f"X has no values in column(s) {names} ({len(empty):,} in all), so their fills are "
            "guesses from the other columns' level. Drop them. If the columns are time steps, "
            "give SeriesImputer the transpose."
        )


def names_in(labels: pd.Index | None) -> np.ndarray:
    """Return `feature_names_in_`."""
    if labels is None or not all(isinstance(label, str) for label in labels):
        raise AttributeError("feature_names_in_ needs a fit on columns labelled by strings.")
    return np.array(labels, dtype=object)


def names_out(estimator: Any, labels: pd.Index | None, input_features: Any) -> np.ndarray:
    """Return the feature names of a transformer that keeps its columns."""
    if input_features is None and labels is not None:
        return np.array([str(label) for label in labels], dtype=object)
    return OneToOneFeatureMixin.get_feature_names_out(estimator, input_features)

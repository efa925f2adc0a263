"""scikit-learn's conventions for the size of X and the names of its columns."""

from typing import Any

import numpy as np
import pandas as pd

from ..._inputs.frames import LABELS_SHOWN
from ..._inputs.warn import warn


def require_size(shape: tuple[int, int]) -> None:
    """Refuse a table without rows or without columns."""
    for side, name in zip(shape, ("sample", "feature"), strict=True):
        if side == 0:
            raise ValueError(f"X has 0 {name}(s) (shape={shape}) while a minimum of 1 is required.")


def require_width(estimator: Any, labels: pd.Index | None, n_columns: int) -> None:
    """Check columns that can only be matched to those of `fit` by position."""
    name = type(estimator).__name__
    if n_columns != estimator.n_features_in_:
        raise ValueError(
            f"X has {n_columns} features, but {name} is expecting "
            f"{estimator.n_features_in_} features as input."
        )
    if labels is not None and labels.inferred_type == "string":
        warn(
            f"X does not have valid feature names, but {name} was fitted with feature "
            "names. Its columns are taken to be in fitted order."
        )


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
    if input_features is not None:
        names = list(input_features)
        if names != list(getattr(estimator, "feature_names_in_", names)):
            raise ValueError("input_features is not equal to feature_names_in_.")
        if len(names) != estimator.n_features_in_:
            raise ValueError(
                "input_features should have length equal to number of features "
                f"({estimator.n_features_in_}), got {len(names)}."
            )
    elif labels is not None:
        names = [str(label) for label in labels]
    else:
        names = [f"x{position}" for position in range(estimator.n_features_in_)]
    return np.array(names, dtype=object)

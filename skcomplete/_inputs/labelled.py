"""Arguments with an entry for each of several things, such as users or columns.

What has labels is matched by them. But every pandas Series has an index, which may only number its
rows. Where the two readings differ and nothing tells which is meant, the argument is refused.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .containers import as_series
from .lazy import is_dask
from .warn import show


class Entries(NamedTuple):
    values: pd.Series  # Any labels are its index.
    name: str  # of the argument
    has_labels: bool
    is_keyed: bool  # They are the keys of a dict, or named like the things.

    @classmethod
    def of(cls, given: Any, name: str, labelled_by: Any = None) -> "Entries":
        """Read one value or a collection. `labelled_by` is the name of the things' own column."""
        given = given.compute() if is_dask(given) else given
        has_labels = isinstance(given, pd.Series) or bool(getattr(given, "indexes", None))
        if len(getattr(given, "shape", ())) > 1:
            raise ValueError(f"{name} must be one-dimensional, got shape {given.shape}.")
        given = given.to_series() if getattr(given, "indexes", None) else given  # of xarray
        given = as_series(given.reshape(-1) if isinstance(given, np.ndarray) else given)
        if isinstance(given, pd.Series):
            is_named = labelled_by is not None and given.index.name == labelled_by
            return cls(given, name, has_labels, is_named)
        if isinstance(given, Mapping):
            keys = pd.Index(list(given), object, tupleize_cols=False)
            return cls(pd.Series(list(given.values()), keys, object), name, True, True)
        if isinstance(given, pd.Index | pd.api.extensions.ExtensionArray):
            return cls(pd.Series(given), name, False, False)
        listed = list(given) if pd.api.types.is_list_like(given) else [given]
        return cls(pd.Series(listed, dtype=object), name, False, False)

    def are_labelled_by(self, labels: pd.Index) -> bool:
        """Whether the labels stand for these things, rather than for rows of some table."""
        own = self.values.index
        if self.is_keyed or not (self.has_labels and len(own) and len(labels)):
            return self.is_keyed
        overlap = max(labels.isin(own).mean(), own.isin(labels).mean())
        if overlap <= 1 / 2 or (overlap < 1 and isinstance(own, pd.RangeIndex)):
            return False
        if own.dtype.kind in "iu":
            raise ValueError(
                f"{self.name} is a Series whose index of integers may be labels or row numbers. "
                "Pass .to_dict() to match it by label, or .to_numpy() to ignore the index."
            )
        return True

    def each_of(self, labels: pd.Index) -> pd.Series:
        """The entry with each label, or a null."""
        if (own := self.values.index).equals(labels):
            return self.values
        if not own.is_unique:
            raise ValueError(f"{self.name} has the label {show(own[own.duplicated()][0])} twice.")
        return self.values.reindex(labels)

    def picked(self) -> pd.Series:
        """The things that are listed, or that a mask of booleans marks."""
        values, own = self.values, self.values.index
        if pd.api.types.infer_dtype(values) == "boolean" and len(values):
            if not (self.is_keyed or (self.has_labels and own.dtype.kind not in "iu")):
                raise ValueError(
                    f"{self.name} is a mask of booleans without labels that say what it marks. "
                    "List those instead, as in mask.index[mask]."
                )
            return pd.Series(own[values.fillna(False).to_numpy(bool)])
        if self.is_keyed and own.name is None:  # a dict
            return pd.Series(own, dtype=object)
        if self.is_keyed and not own.equals(pd.Index(values)):
            raise ValueError(
                f"{self.name} has both labels and values, and either may be meant. Pass one of "
                "them as a list."
            )
        return values

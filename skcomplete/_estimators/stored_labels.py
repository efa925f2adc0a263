"""A pandas Index as builtins and NumPy arrays, which any later pandas can read."""

from typing import Any

import numpy as np
import pandas as pd


def labels_to_state(labels: pd.Index) -> dict[str, Any]:
    """Take an Index apart, keeping its values, dtype and names."""
    state: dict[str, Any]
    if isinstance(labels, pd.MultiIndex):
        levels = [labels.get_level_values(level) for level in range(labels.nlevels)]
        state = {"kind": "levels", "levels": [labels_to_state(level) for level in levels]}
    elif isinstance(labels, pd.CategoricalIndex):
        state = {
            "kind": "categories",
            "categories": labels_to_state(labels.categories),
            "codes": np.array(labels.codes),
            "ordered": bool(labels.ordered),
        }
    elif isinstance(labels, pd.IntervalIndex):
        sides = [labels_to_state(labels.left), labels_to_state(labels.right)]
        state = {"kind": "intervals", "sides": sides, "closed": labels.closed}
    elif isinstance(labels, pd.PeriodIndex):
        state = {"kind": "periods", "ordinals": np.array(labels.asi8), "freq": labels.freqstr}
    elif isinstance(labels, pd.DatetimeIndex) and labels.tz is not None:
        state = {"kind": "instants", "utc": labels.tz_convert(None).to_numpy(), "tz": labels.tz}
    else:
        plain = isinstance(labels.dtype, np.dtype)
        values = labels.to_numpy() if plain else labels.to_numpy(dtype=object, na_value=None)
        state = {"kind": "values", "values": values, "dtype": str(labels.dtype)}
    return {**state, "names": list(labels.names)}


def labels_from_state(state: dict[str, Any]) -> pd.Index:
    """Undo `labels_to_state`."""
    match state["kind"]:
        case "levels":
            labels = pd.MultiIndex.from_arrays(list(map(labels_from_state, state["levels"])))
        case "categories":
            categories = labels_from_state(state["categories"])
            codes = pd.Categorical.from_codes(state["codes"], categories, state["ordered"])
            labels = pd.CategoricalIndex(codes)
        case "intervals":
            left, right = map(labels_from_state, state["sides"])
            labels = pd.IntervalIndex.from_arrays(left, right, closed=state["closed"])
        case "periods":
            labels = pd.PeriodIndex.from_ordinals(state["ordinals"], freq=state["freq"])
        case "instants":
            labels = pd.DatetimeIndex(state["utc"], tz="UTC").tz_convert(state["tz"])
        case _:
            try:
                labels = pd.Index(state["values"], dtype=state["dtype"], tupleize_cols=False)
            except (ImportError, NotImplementedError, TypeError):
                # An Arrow dtype without pyarrow, or one that this pandas does not know by name.
                labels = pd.Index(state["values"].tolist(), tupleize_cols=False)
    return labels.set_names(state["names"])

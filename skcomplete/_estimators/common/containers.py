"""Give a result the container that its input came in."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from ..._inputs.wide import Table


def like_input(values: np.ndarray, table: Table, columns: Any = None) -> Any:
    """Return `values` as an array, or as the kind of DataFrame that `table` was read from."""
    if table.columns is None:
        return values
    columns = table.columns if columns is None else columns
    if table.index is None:
        return nw.from_numpy(values, list(columns), backend="polars").to_native()
    # Views, so that renaming an axis of the result reaches neither X nor the model.
    return pd.DataFrame(values, index=table.index.view(), columns=columns.view(), copy=False)

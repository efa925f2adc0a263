"""Keep the rows of several collections paired, though Dask's shuffles do not repeat their order.

A merge, `shuffle` or `set_index` orders rows as they happen to arrive. Two collections therefore
agree only if they are computed in one graph, from the very same shuffle tasks.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.core import flatten
from dask.delayed import Delayed
from dask.optimization import cull

from .._inputs.warn import warn
from .tasks import Held, Runner, cut_rows, task

# Each shuffle on disk or between workers has one task with such a key. Those by tasks keep order.
SHUFFLE_KEYS = ("zpartd-", "shuffle-barrier-")

KEEP_ORDER = "Pass sort=False to dd.from_pandas, or take them all from one Dask DataFrame."

CAUSE = (
    "a Dask shuffle (merge, shuffle, set_index or the like), which orders the rows anew each time "
    "it is computed"
)
UNPAIRED = (
    f"The rows of X cannot be paired with those of y or sample_weight: one comes from {CAUSE}, "
    "and the other does not share it. Pass columns of one Dask DataFrame, without .values or "
    "to_dask_array(), or call persist() on that DataFrame first."
)


def warn_if_shuffled(X: Any) -> None:
    """Warn before giving results for the rows of X, if the caller cannot tell which is which."""
    if _shuffles(X):
        warn(
            f"X comes from {CAUSE}, so results may not line up with X or y computed apart from "
            "them. Call persist() on the shuffled DataFrame first."
        )


def require_same_order(*collections: Any) -> None:
    """Refuse collections, from Dask or in memory, that do not share all their shuffles."""
    if len(set(map(_shuffles, collections))) > 1:
        raise ValueError(UNPAIRED)


def in_order_of(index: Any, column: Any, lazy: Any) -> Any:
    """Line a column up with the rows of X, which have this index, where one of the two was `lazy`.

    `dd.from_pandas` sorts by index, so positions may have changed. Labels have not.
    """
    own: Any = column.index if isinstance(column, pd.Series | pd.DataFrame) else None
    if not any(labels is None or isinstance(labels, pd.RangeIndex) for labels in (own, index)):
        if own.equals(index):
            return column
        if len(own) == len(index) and own.isin(index).all():
            if not own.is_unique:
                raise ValueError(
                    "The rows of X cannot be paired with those of y or sample_weight: their index "
                    f"labels repeat, and come in another order. {KEEP_ORDER}"
                )
            return column.loc[index]
    _warn_if_sorted(lazy)
    return column


def _warn_if_sorted(collection: Any) -> None:
    steps = collection.expr.walk() if isinstance(collection, dd.DataFrame | dd.Series) else ()
    sources = (step for step in steps if type(step).__name__ == "FromPandas")
    if any(s.sort and not s.operand("frame").index.is_monotonic_increasing for s in sources):
        warn(
            "dd.from_pandas has sorted some of the input by its index, so the rows of X may not "
            f"line up with those of y or sample_weight, which are paired by position. {KEEP_ORDER}"
        )


def map_together(function: Callable[..., Held], X: dd.DataFrame, *others: Any) -> list[Delayed]:
    """Delay `function` on each partition of X and the same rows of each other collection."""
    if all(not isinstance(o, da.Array) and o.npartitions == X.npartitions for o in others):
        return _map_partitions(function, X, others)
    require_same_order(X, *others)
    layers = (name for other in others if isinstance(other, da.Array) for name in other.dask.layers)
    if any(str(name).startswith("array-") for name in layers):  # `da.from_array` made it.
        _warn_if_sorted(X)
    parts = X.to_delayed()
    lengths = _lengths(X, parts)
    cut = [_cut_to(lengths, other) for other in others]
    return [task(function, *group) for group in zip(parts, *cut, strict=True)]


def _map_partitions(function: Callable, X: dd.DataFrame, others: Sequence[Any]) -> list[Delayed]:
    def box(*parts: Any) -> pd.Series:
        return pd.Series([function(*parts)], name="box", dtype=object)

    joint = dd.map_partitions(
        box, X, *others, meta=("box", object), align_dataframes=False, clear_divisions=True
    )
    # To drop other columns early, the optimizer may give each input a shuffle of its own.
    for optimize in True, False:
        plan = joint.optimize(fuse=False).expr if optimize else joint.expr.lower_completely()
        graph = plan.__dask_graph__()
        ways = {
            (source.npartitions, _shuffles_behind(graph, source.__dask_keys__()))
            for source in plan.dependencies()
        }
        if len(ways) == 1:
            return [task(pd.Series.item, one) for one in joint.to_delayed(optimize_graph=optimize)]
    raise ValueError(UNPAIRED)


def _cut_to(lengths: list[int], column: Any) -> list[Delayed]:
    """Return the rows of a collection in runs of these lengths."""
    if isinstance(column, da.Array):
        column = column.rechunk(dict.fromkeys(range(1, column.ndim), -1))
        parts = column.to_delayed(optimize_graph=False).ravel().tolist()
    else:
        parts = column.to_delayed()
    wanted, held = (np.cumsum([0, *n]).tolist() for n in (lengths, _lengths(column, parts)))
    if wanted[-1] != held[-1]:
        raise ValueError(
            f"X has {wanted[-1]} rows but a column passed with it has {held[-1]}; "
            "each row needs one value."
        )
    runs = []
    for start, stop in pairwise(wanted):
        pieces = cut_rows(_slice, parts, held, start, stop)
        runs.append(task(join_rows, *pieces) if pieces else task(_slice, parts[0], 0, 0))
    return runs


def _lengths(collection: Any, parts: list[Delayed]) -> list[int]:
    if isinstance(collection, da.Array) and not np.isnan(collection.shape[0]):
        return list(collection.chunks[0])
    return Runner().compute([task(len, part) for part in parts])


def _slice(part: Any, start: int, stop: int) -> Any:
    return getattr(part, "iloc", part)[start:stop]


def join_rows(*pieces: Any) -> Any:
    """Concatenate pandas objects or arrays, which may be masked."""
    if hasattr(pieces[0], "iloc"):
        return pd.concat(pieces)
    return (np.ma if any(map(np.ma.is_masked, pieces)) else np).concatenate(pieces)


def _shuffles(collection: Any) -> frozenset[str]:
    if isinstance(collection, dd.DataFrame | dd.Series):
        collection = collection.optimize().expr
    elif not isinstance(collection, da.Array):
        return frozenset()
    return _shuffles_behind(collection.__dask_graph__(), collection.__dask_keys__())


def _shuffles_behind(graph: Mapping, keys: list) -> frozenset[str]:
    needed, _ = cull(dict(graph), list(flatten(keys)))
    names = (key[0] if isinstance(key, tuple) else key for key in needed)
    return frozenset(name for name in map(str, names) if name.startswith(SHUFFLE_KEYS))

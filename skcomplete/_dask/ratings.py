"""Long tables on Dask: one shuffle by user, after which the ratings stay on the workers."""

from collections.abc import Callable
from itertools import pairwise
from operator import getitem
from typing import Any

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd

from .._inputs import leftovers, long
from .._inputs.ids import UNKNOWN, IdIndex, Ids, join_labels, read_ids
from .._inputs.layout import ROLES, Columns, column_names
from .._inputs.lazy import is_dask
from .._inputs.spellings import warn_of_respellings
from .._inputs.warn import show
from .._kernels.blocks import LocalBlocks
from .blocks import DaskBlocks, partition_bounds
from .row_order import in_order_of, join_rows, map_together, require_same_order, warn_if_shuffled
from .tasks import Held, Runner, merge_in_tree, share, task

# Takes a table and whether to add standard deviations; returns one line of results, or two.
Predict = Callable[[Any, Columns, bool], np.ndarray]
# Cells of the users-by-items matrix in any order: their rows, columns, values and any weights.
Piece = tuple[np.ndarray, ...]
# The sorted users and items of some partitions, and the number of ratings of each user.
Tally = Held[tuple[pd.Index, pd.Index, np.ndarray]]


def shuffle_ratings(
    table: Any, columns: Columns, y: long.Target, duplicates: str, n_threads: int | None, log: bool
) -> tuple[DaskBlocks, pd.Index, pd.Index, list[long.Ratings]]:
    """Build on the workers the matrix that `read_matrix` builds in memory; return it and its ids.

    The client sees only the distinct ids and a count for each user. With `log`, it also gets the
    rows of each partition.
    """
    runner, pairs = Runner(n_threads), _pairs(table, columns)
    chunks = runner.persist(map_together(_read_chunk, pairs, *_partners(table, y)))
    tallies = merge_in_tree(_merge, [task(_tally, chunk) for chunk in chunks])
    users, items, counts = _merge(*runner.compute(tallies)).value
    if len(users) == 0:
        raise long.no_ratings_error(len(pairs))
    # Without the rows, only the names of the columns and the distinct ids can raise a doubt.
    for role, ids, name in zip(ROLES, (users, items), column_names(pairs), strict=False):
        warn_of_respellings(ids, f"{role} ids")
        if name and name == getattr(y.y, "name", None):
            leftovers.warn_of_rating_column(role)
    for position in leftovers.total_names(users):
        if counts[position] == 1:
            leftovers.warn_of_total(f"The user {show(users[position])}", "one more user")

    rows = [chunk.value for chunk in runner.compute(chunks)] if log else []
    bounds = partition_bounds(counts, runner.n_slots)
    indexes = task(_index, share([users, items]))
    splits = [task(_split, chunk, indexes, bounds) for chunk in chunks]
    partitions = []
    for number, (start, stop) in enumerate(pairwise(bounds.tolist())):
        pieces = [task(getitem, split, number) for split in splits]
        partitions.append(runner.deal(number, _assemble, start, stop, indexes, duplicates, *pieces))
    partitions = runner.persist(partitions)
    del chunks, splits, pieces  # Lets the workers free each chunk as soon as it is split.
    size = sum(runner.compute([task(_size, partition) for partition in partitions]))
    return DaskBlocks(runner, partitions, (len(users), len(items)), size), users, items, rows


def map_pairs(predict: Predict, table: Any, positions: Columns, std: bool) -> list[Any]:
    """Return lazy ratings, and standard deviations if asked, with the partitions of the table."""
    pairs = _pairs(table, positions)
    warn_if_shuffled(pairs)
    names = ["rating", "std"] if std else ["rating"]
    meta = pd.DataFrame(columns=names, index=pairs._meta.index, dtype=float)
    results = pairs.map_partitions(_predict, share(predict), names, meta=meta)
    if isinstance(table, da.Array):
        return [results[name].to_dask_array(lengths=table.chunks[0]) for name in names]
    return [results[name] for name in names]


def gather_predictions(
    predict: Predict, table: Any, positions: Columns, columns: list[Any]
) -> list[Any]:
    """Bring to the client the predictions, then the same rows of each of the other `columns`.

    Of the table and the columns, any may be in memory already. A column that is None stays so.
    """
    given = [column for column in columns if column is not None]
    if not is_dask(table):
        require_same_order(table, *given)
        index = table.index if isinstance(table, pd.DataFrame) else None
        own = [in_order_of(index, c.compute(), c) if is_dask(c) else c for c in columns]
        return [predict(table, positions, False)[0], *own]
    pairs = _pairs(table, positions)
    lazy = [column for column in given if is_dask(column)]
    if len(lazy) < len(given):
        require_same_order(pairs, None)
    shared = share(predict)
    tasks = [task(_replace_pairs, parts, shared) for parts in map_together(_keep, pairs, *lazy)]
    results = (held.value for held in Runner().compute(tasks))
    joined = (join_rows(*parts) for parts in zip(*results, strict=True))
    predicted = next(joined)
    index = None if isinstance(table, da.Array) else predicted.index

    def paired(column: Any) -> Any:
        if column is None:
            return None
        return next(joined) if is_dask(column) else in_order_of(index, column, table)

    return [predicted.to_numpy(), *map(paired, columns)]


def pairs_of_users(table: Any, positions: Columns, users: IdIndex) -> list[long.Ratings]:
    """Bring to the client the pairs that some users have in each partition."""
    shared = share(users)
    tasks = [task(_select, part, shared) for part in _pairs(table, positions).to_delayed()]
    return [held.value for held in Runner().compute(tasks)]


def distinct_rows(table: Any, positions: Columns) -> pd.DataFrame:
    """Bring to the client the distinct rows of some columns, such as an id and its features."""
    tasks = [task(_distinct, part) for part in _pairs(table, positions).to_delayed()]
    return _distinct(*Runner().compute(merge_in_tree(_distinct, tasks)))


def _distinct(*parts: pd.DataFrame) -> pd.DataFrame:
    frames = [part for part in parts if len(part)] or parts[:1]
    # Partitions may know different categories, which pandas would join as plain values, and which
    # Dask's own `drop_duplicates` may refuse.
    categories = dict.fromkeys(frames[0].select_dtypes("category"), "category")
    return pd.concat(frames).astype(categories).drop_duplicates()


def _pairs(table: Any, positions: Columns) -> dd.DataFrame:
    """Keep the id columns and any features, so that a file's other columns are never read."""
    if isinstance(table, da.Array):
        return dd.from_dask_array(table[:, list(positions)].rechunk({1: -1}))
    if table.columns.is_unique:
        return table[[table.columns[position] for position in positions]]
    return table.iloc[:, list(positions)]


def _partners(table: Any, target: long.Target) -> list[Any]:
    """Return those of y and the weights that were given, if they can go with the table."""
    given = {name: column for name, column in target._asdict().items() if column is not None}
    for name, column in given.items():
        if not is_dask(column):
            raise TypeError(
                f"X is a Dask collection but {name} is not. Pass both from Dask, or neither."
            )
    are_frames = isinstance(table, dd.DataFrame) and isinstance(target.y, dd.DataFrame | dd.Series)
    if are_frames and target.y.npartitions != table.npartitions:
        raise ValueError(
            f"X has {table.npartitions} partitions but y has {target.y.npartitions}. Their rows "
            "are matched partition by partition, so take both from one Dask DataFrame."
        )
    return list(given.values())


def _read_chunk(pairs: pd.DataFrame, *target: Any) -> Held[long.Ratings]:
    return Held(long.read_ratings(pairs, tuple(range(pairs.shape[1])), long.Target(*target)))


def _keep(*parts: Any) -> Held[list[Any]]:
    return Held(list(parts))


def _tally(chunk: Held[long.Ratings]) -> Tally:
    users, items, *_ = chunk.value
    return Held((users.labels, items.labels, np.bincount(users.codes)))


def _merge(*tallies: Tally) -> Tally:
    users, items, counts = zip(*(tally.value for tally in tallies), strict=True)
    user_ids = read_ids(pd.Series(join_labels(users)), "user")
    item_ids = read_ids(pd.Series(join_labels(items)), "item")
    totals = np.bincount(user_ids.codes, weights=np.concatenate(counts)).astype(np.int64)
    return Held((user_ids.labels, item_ids.labels, totals))


def _index(labels: Held[list[pd.Index]]) -> Held[list[IdIndex]]:
    return Held(list(map(IdIndex, labels.value, ROLES)))


def _split(chunk: Held[long.Ratings], indexes: Held, bounds: np.ndarray) -> list[Piece]:
    """Return the chunk's cells for each partition, in their first order."""
    users, items, values, weights, _ = chunk.value
    user_index, item_index = indexes.value
    rows, columns = user_index.find(users.labels), item_index.find(items.labels)
    if UNKNOWN in rows or UNKNOWN in columns:
        raise ValueError("X gave other ids when Dask read it again. Its source must not change.")
    homes = np.searchsorted(bounds, rows, side="right") - 1
    homes = homes.astype(np.min_scalar_type(len(bounds)))[users.codes]  # Small keys sort by radix.
    ends = np.cumsum(np.bincount(homes, minlength=len(bounds) - 1))
    cells = rows[users.codes], columns[items.codes], values, weights
    parts = np.split(np.argsort(homes, kind="stable"), ends[:-1])
    return [tuple(array[part] if len(array) else array for array in cells) for part in parts]


def _assemble(start: int, stop: int, indexes: Held, duplicates: str, *pieces: Piece) -> Held:
    filled = [piece for piece in pieces if len(piece[0])]  # An empty one's dtype may differ.
    rows, columns, values, weights = map(np.concatenate, zip(*filled, strict=True))
    rows -= start
    users, items = (index.labels() for index in indexes.value)
    ratings = long.Ratings(Ids(rows, users[start:stop]), Ids(columns, items), values, weights)
    return Held(LocalBlocks.from_cells(ratings.to_cells(duplicates), start))


def _size(partition: Held[LocalBlocks]) -> int:
    return partition.value.size


def _predict(pairs: pd.DataFrame, predict: Held[Predict], names: list[str]) -> pd.DataFrame:
    results = predict.value(pairs, tuple(range(pairs.shape[1])), "std" in names)
    return pd.DataFrame(results.T, index=pairs.index, columns=names)


def _replace_pairs(parts: Held[list[Any]], predict: Held[Predict]) -> Held[list[Any]]:
    pairs, *columns = parts.value
    return Held([_predict(pairs, predict, ["rating"])["rating"], *columns])


def _select(pairs: pd.DataFrame, users: Held[IdIndex]) -> Held[long.Ratings]:
    ids = _read_chunk(pairs).value.users
    return _read_chunk(pairs[(users.value.find(ids.labels) != UNKNOWN)[ids.codes]])

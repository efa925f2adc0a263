"""From the ids that a caller asks for or leaves out to positions, and from lists back to ids."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._inputs import long
from ..._inputs.ids import UNKNOWN, IdIndex, Ids, read_ids
from ..._inputs.labelled import Entries
from ..._inputs.layout import FIRST_TWO, Layout
from ..._inputs.lazy import is_dask
from ..._models.ranking.top import Lists
from .catalogue import Catalogue
from .event_logs import events_of
from .predicting import find_ids
from .top_items import Excluded


class Asked(NamedTuple):
    """The distinct ids; and for each list, the place of its id among them and in the model."""

    labels: pd.Index
    codes: np.ndarray
    positions: np.ndarray
    rows: pd.Index | None  # if the ids came as a Series


def read_asked(given: Any, name: str, known: IdIndex, layout: Layout, unknown: str = "") -> Asked:
    """Read one id, a collection of them, or a mask. `unknown` is as the regressor's parameter."""
    only, rows = given[0] if isinstance(given, list) and len(given) == 1 else given, None
    # A service asks for one id at a time, and these need none of the checks, which take longer.
    if type(only) in (int, np.int64, np.int32) or (type(only) is str and only.strip()):
        ids = Ids(np.zeros(1, np.int32), pd.Index([only]))
    else:
        entries = Entries.of(given, name, layout.name_of(known.role))
        are_flags = isinstance(known.labels()[0], bool | np.bool_)
        ids = read_ids(listed := entries.values if are_flags else entries.picked(), known.role)
        rows = listed.index if entries.has_labels and listed is entries.values else None
    positions = find_ids(known, ids, unknown)
    kept = positions != UNKNOWN if unknown == "nan" else slice(None)
    return Asked(ids.labels, ids.codes[kept], positions[kept], rows)


def item_mask(items: Any, name: str, known: IdIndex, layout: Layout) -> np.ndarray:
    """Mark these among the known items."""
    mask = np.zeros(len(known), bool)
    mask[read_asked(items, name, known, layout, "nan").positions] = True
    return mask


def read_excluded(
    exclude: Any, asked: Asked, catalogue: Catalogue, layout: Layout, owner: str
) -> Excluded:
    """Read a table of pairs, or a plain list of items."""
    if exclude is None:
        return Excluded()
    exclude = list(exclude) if isinstance(exclude, Iterator | set | frozenset) else exclude
    if not _holds_pairs(exclude):
        return Excluded(items=item_mask(exclude, "exclude", catalogue.items, layout))
    table = long.as_table(exclude, "exclude")
    positions = layout.locate(table, owner)
    if len(asked.labels) == 0:
        return Excluded()
    users, items = IdIndex(asked.labels, "user"), catalogue.items
    if is_dask(table):
        from ..._dask.ratings import pairs_of_users

        table, positions = pairs_of_users(table, positions, users), FIRST_TWO
    pairs = long.read_ratings(table, positions)
    return Excluded(events_of([pairs], users, items, None).take(asked.codes))


def as_frame(lists: Lists, asked: Asked, items: IdIndex, names: tuple[str, str]) -> pd.DataFrame:
    """`names` label the column of the ids that were asked for, and that of the items listed."""
    ids = asked.labels.take(asked.codes[lists.rows]), items.labels().take(lists.items)
    frame = pd.DataFrame(dict(enumerate([*ids, lists.scores, lists.ranks])), copy=False)
    frame.columns = _header(names).view()
    return frame


@cache
def _header(names: tuple[str, str]) -> pd.Index:
    """An Index of text takes pandas longer to make than a list takes us."""
    return pd.Index([*names, "score", "rank"])


def _holds_pairs(exclude: Any) -> bool:
    if isinstance(exclude, list | tuple):
        first = exclude[0] if exclude else None
        return isinstance(first, Iterable) and not isinstance(first, str | bytes)
    if isinstance(exclude, Mapping):
        return any(map(pd.api.types.is_list_like, exclude.values()))
    if isinstance(exclude, pd.MultiIndex) or hasattr(exclude, "columns"):
        return True
    has_fields = isinstance(exclude, np.ndarray) and exclude.dtype.names is not None
    return has_fields or getattr(exclude, "ndim", 1) > 1

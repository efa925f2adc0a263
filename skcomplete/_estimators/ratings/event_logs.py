"""Arrange the events of a table, here or on Dask, with a row for each user."""

from typing import Any

import numpy as np

from ..._inputs.events import read_events
from ..._inputs.ids import UNKNOWN, IdIndex
from ..._inputs.lazy import is_dask
from ..._kernels.cells import Cells
from ..._models.ranking.events import in_order


def read_log(
    table: Any, y: Any, columns: tuple[int, ...], users: IdIndex, items: IdIndex, kind: str | None
) -> tuple[Cells, str | None]:
    """Return the events of these users and items, and the kind of their times.

    That must be `kind`, if one is given. Without a time among the `columns`, all times are 0.
    """
    if is_dask(table):
        from ..._dask.ratings import gather_events

        parts = gather_events(table, y, columns)
    else:
        parts = [read_events(table, y, columns)]
    triples = []
    for part in parts:
        rows = users.find(part.users.labels)[part.users.codes]
        places = items.find(part.items.labels)[part.items.codes]
        times = np.zeros(len(rows))
        if part.times and len(rows):
            times, kind = part.times.like(kind, "The time column"), part.times.kind
        known = (rows != UNKNOWN) & (places != UNKNOWN)
        triples.append((rows[known], places[known], times[known]))
    rows, places, times = map(np.concatenate, zip(*triples, strict=True))
    return in_order(rows, places, times, (len(users), len(items))), kind

"""Arrange the rows of a table as events, with a row for each user."""

from collections.abc import Sequence

import numpy as np

from ..._inputs.ids import UNKNOWN, IdIndex
from ..._inputs.long import Ratings
from ..._kernels.cells import Cells
from ..._models.ranking.events import in_order


def events_of(parts: Sequence[Ratings], users: IdIndex, items: IdIndex, kind: str | None) -> Cells:
    """Those of these users and items. Their times must be of that `kind`, and are 0 without any."""
    triples = []
    for part in [part for part in parts if len(part.values)] or parts:
        rows = users.find(part.users.labels)[part.users.codes]
        places = items.find(part.items.labels)[part.items.codes]
        times = part.times.like(kind, "The time column") if part.times else np.zeros(len(rows), int)
        known = (rows != UNKNOWN) & (places != UNKNOWN)
        triples.append((rows[known], places[known], times[known]))
    rows, places, times = map(np.concatenate, zip(*triples, strict=True))
    return in_order(rows, places, times, (len(users), len(items)))

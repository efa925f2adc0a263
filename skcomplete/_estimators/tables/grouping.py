"""Find the columns whose levels are groups, such as patients or towns, and place rows in them."""

from collections.abc import Sequence

import numpy as np

from ..._inputs.mixed.codecs import factorize
from ..._inputs.mixed.missing import find_gaps
from ..._inputs.mixed.retyping import find_levels
from ..._models.groups import GroupEffects
from ..common.records import Grouping, TableRows
from .encoding import Encoding
from .reading import Reading


def find_groupings(reading: Reading, encoding: Encoding) -> tuple[Grouping, ...]:
    """Ids, text and columns of many levels, if their levels explain something."""
    positions, found = list(reading.modelled), []
    named = [at for at, codec in reading.skipped.items() if codec.kind in ("id", "text")]
    candidates = {positions[at]: at for at in encoding.many} | dict.fromkeys(named)
    for position, filled_as in candidates.items():
        try:
            places, levels = factorize(reading.table.column(position))
        except TypeError:  # lists and the like
            continue
        if len(levels) == np.count_nonzero(places >= 0):
            continue
        codes = (reading.modelled | reading.skipped)[position].codes
        is_level = ~find_gaps(levels, codes)
        places = np.append(np.where(is_level, np.cumsum(is_level) - 1, -1), -1)[places]
        levels = levels[is_level]
        if effects := GroupEffects.fit(places, len(levels), encoding.expanded(reading.numbers)):
            found.append(Grouping(position, filled_as, levels, effects))
    return tuple(found)


def read_rows(
    reading: Reading, groupings: Sequence[Grouping], seen: np.ndarray | None = None
) -> TableRows:
    """A row of the fit must not see its own values in its group's means. `seen` tells those rows.

    Without it, all are.
    """
    numbers = reading.numbers
    groups = np.empty((len(numbers), len(groupings)), np.int32)
    for at, grouping in enumerate(groupings):
        places, distinct = factorize(reading.table.column(reading.positions[grouping.column]))
        groups[:, at] = np.append(find_levels(grouping.levels, distinct), -1)[places]
    rows = TableRows(numbers, groups, numbers if groupings else numbers[:, :0])
    if seen is None or not groupings:
        return rows
    own = fingerprints(rows)
    was_seen = seen[np.searchsorted(seen, own).clip(max=len(seen) - 1)] == own
    return TableRows(numbers, groups, np.where(was_seen[:, None], numbers, np.nan))


def fingerprints(rows: TableRows) -> np.ndarray:
    """A hash of each row, the same in float32. Stored models hold these, so it must not change."""
    hashes = np.zeros(len(rows.numbers), np.uint64)
    with np.errstate(over="ignore"):
        columns = (np.where(np.isnan(own), np.inf, own + 0.0) for own in rows.numbers.T)
        for column in *(own.astype(np.float32) for own in columns), *rows.groups.T:
            hashes = (hashes ^ column.view(np.uint32)) * np.uint64(0x9E3779B97F4A7C15)
            hashes ^= hashes >> np.uint64(32)
    return hashes

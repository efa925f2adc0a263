"""For each item, the others that most often occur near it in users' events."""

import numpy as np

from .compiling import Arrays, kernel
from .simd import read, write


@kernel
def find_neighbours(
    log: Arrays, direction: int, reach: int, scales: np.ndarray, first: int, out: Arrays
) -> None:
    """Fill a row of both outputs for each item from `first` on. They start as zeros.

    An item's events are at ``places[starts[item]:starts[item + 1]]``, and belong to those `owners`.
    With `direction` 1 or -1, the event d places later or earlier adds 1 / d. With 0, each of the
    user's n events adds 1 / n; of a long history only every few count, and so much more.
    """
    (starts, places, owners, indptr, items), (out_items, out_weights) = log, out
    sums, touched = np.zeros(len(scales), np.float32), np.empty(len(scales) + 1, np.int32)
    for row in range(len(out_items)):
        item, n_touched = first + row, 0
        for entry in range(starts[item], starts[item + 1]):
            place, low, high = places[entry], indptr[owners[entry]], indptr[owners[entry] + 1]
            if direction:
                step, start = direction, place + direction
                count = min(reach, high - start if direction > 0 else place - low)
            else:
                step = (high - low - 1) // reach + 1
                start = low + (place - low) % step
                count = (high - start - 1) // step + 1
            weight = np.float32(1 / max(count, 1))
            for distance in range(count):
                other = read(items, start + step * distance)
                before = read(sums, other)
                write(touched, n_touched, other)
                n_touched += before == 0
                added = np.float32(1) / np.float32(distance + 1) if direction else weight
                write(sums, other, before + added)
        sums[item] = 0
        best, weights = out_items[row], out_weights[row]
        for at in range(n_touched):
            other = read(touched, at)
            weight = read(sums, other) * read(scales, other)
            write(sums, other, np.float32(0))
            if weight > weights[0]:
                _replace_least(best, weights, other, weight)


@kernel
def _replace_least(items: np.ndarray, weights: np.ndarray, item: int, weight: float) -> None:
    """Both arrays are one binary heap, whose least weight is first."""
    node = 0
    while 2 * node + 1 < len(weights):
        left, right = 2 * node + 1, min(2 * node + 2, len(weights) - 1)
        child = right if read(weights, right) < read(weights, left) else left
        if read(weights, child) >= weight:
            break
        items[node], weights[node] = read(items, child), read(weights, child)
        node = child
    items[node], weights[node] = item, weight

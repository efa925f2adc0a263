"""Every item's signals for one list at a time, and their blend. See ``_models/ranking``."""

from typing import NamedTuple

import numpy as np

from .compiling import Arrays, kernel, reordering_kernel
from .simd import read, write

# A float32 read as an integer is its base-2 logarithm, joined by straight lines between the powers
# of two. That takes no time, and the blend is fitted on the same function.
ONE_BITS, OCTAVE_BITS = 127 << 23, 1 << 23
# Within the range of a float32, even summed over many items.
MAX_OCTAVES = 100
# An event whose weight has faded below this is not looked up.
FADED = 0.01
# A faded count below this is 0. Else it would end as a subnormal number, which is very slow.
VANISHED = np.float32(1e-7)


class Histories(NamedTuple):
    """The distinct items of each list's user, earliest first, and their weight under each decay."""

    indptr: np.ndarray
    items: np.ndarray
    weights: np.ndarray
    carried: np.ndarray  # how many of each list's are those of the list before it


class Sources(NamedTuple):
    """What the signals of some lists are read from, in the order of the signals."""

    tastes: np.ndarray  # lists x signals x items
    links: np.ndarray  # a line for each signal: its table of neighbours, and its decay
    own: np.ndarray  # the decay of each signal
    shared: np.ndarray  # moments x signals x items
    moments: np.ndarray  # of each list
    indptr: np.ndarray  # The tables of neighbours, one below the other.
    neighbours: np.ndarray
    strengths: np.ndarray
    n_linked: int  # the rows of one table


@kernel
def weigh_events(lists: Arrays, decays: np.ndarray, n_items: int, out: Histories) -> None:
    """An event with k others after it weighs decay^k, of which the first is 1. ``out`` is zeros."""
    starts, indptr, items = lists
    places, size = np.zeros(n_items, np.int32), 0
    for row in range(len(starts)):
        first, size = out.indptr[row], size if starts[row] < indptr[row] else 0
        out.carried[row] = size
        for slot in range(first, first + size):
            out.items[slot] = out.items[slot - size]
            out.weights[slot, 0] = out.weights[slot - size, 0]
        for item in items[indptr[row] : indptr[row + 1]]:
            if places[item] >= size or out.items[first + places[item]] != item:
                places[item], out.items[first + size] = size, item
                size += 1
            out.weights[first + places[item], 0] += 1
        out.indptr[row + 1] = first + size
        for column in range(1, len(decays)):
            event, weight = indptr[row + 1] - 1, 1.0
            while event >= starts[row] and weight >= FADED:
                out.weights[first + places[items[event]], column] += weight
                event, weight = event - 1, weight * decays[column]


@kernel
def fade_counts(rows: Arrays, rates: np.ndarray, moments: Arrays, out: np.ndarray) -> None:
    """Sum the rows before each of some rising stops, times exp(rate (now - clock)), onto zeros."""
    (indptr, items, counts, clock), (stops, nows) = rows, moments
    for at in range(len(stops)):
        start = stops[at - 1] if at else 0
        for rate in range(len(rates)):
            sums = out[at, rate]
            for row in range(stops[at] - 1, start - 1, -1):
                weight = np.float32(np.exp(rates[rate] * (nows[at] - clock[row])))
                if weight <= VANISHED:
                    break
                for cell in range(indptr[row], indptr[row + 1]):
                    item = read(items, cell)
                    write(sums, item, read(sums, item) + weight * read(counts, cell))
            weight = np.float32(np.exp(rates[rate] * (nows[at] - nows[at - 1])) if at else 0)
            for item in range(len(sums) if weight > VANISHED else 0):
                carried = weight * out[at - 1, rate, item]
                sums[item] += carried if carried > VANISHED else np.float32(0)


@kernel
def place_users(
    histories: Histories, scales: np.ndarray, vectors: np.ndarray, out: np.ndarray
) -> None:
    """Add up the scaled vectors of each user's items, under each of the first decays."""
    for row in range(len(out)):
        for axis in range(out.shape[2] if histories.carried[row] else 0):
            out[row, 0, axis] = out[row - 1, 0, axis]
        for decay in range(out.shape[1]):
            first = histories.indptr[row] + (0 if decay else histories.carried[row])
            for slot in range(first, histories.indptr[row + 1]):
                item = histories.items[slot]
                weight = min(histories.weights[slot, decay], np.float32(1)) * scales[item]
                if weight > 0:
                    for axis in range(out.shape[2]):
                        out[row, decay, axis] += weight * vectors[item, axis]


@reordering_kernel
def multiply_few(places: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> None:
    """``places @ vectors.T``. For so few rows, BLAS spends most of its time repacking `vectors`."""
    for item in range(len(vectors)):
        for row in range(len(places)):
            total = np.float32(0)
            for axis in range(vectors.shape[1]):
                total += places[row, axis] * vectors[item, axis]
            out[row, item] = total


@reordering_kernel
def _extend_links(links: np.ndarray, tastes: np.ndarray, n_linked: int) -> None:
    """An item that is newer than the tables gets as much for its taste as the others do."""
    of_links, of_tastes = np.float32(0), np.float32(0)
    for item in range(n_linked):
        of_links += links[item]
        of_tastes += tastes[item]
    for item in range(n_linked, len(links) if of_tastes > 0 else 0):
        links[item] = tastes[item] * of_links / of_tastes


@kernel
def _gather(histories: Histories, sources: Sources, row: int, out: np.ndarray) -> None:
    """Fill ``out``, which is signals by items, and has the links of the row before."""
    first, last = histories.indptr[row], histories.indptr[row + 1]
    n_tastes, n_links, n_items = sources.tastes.shape[1], len(sources.links), out.shape[1]
    n_personal, moment = n_tastes + n_links + len(sources.own), sources.moments[row]
    for signal in range(n_tastes):
        for item in range(n_items):
            out[signal, item] = max(sources.tastes[row, signal, item], np.float32(0))
    for signal in range(n_tastes + n_links, n_personal):
        for item in range(n_items):
            out[signal, item] = 0
    for signal in range(sources.shared.shape[1]):
        for item in range(n_items):
            out[n_personal + signal, item] = sources.shared[moment, signal, item]
    for signal in range(n_links):
        table, decay = sources.links[signal, 0], sources.links[signal, 1]
        sums, total = out[n_tastes + signal], np.float32(0)
        for slot in range(first, last):
            total += min(histories.weights[slot, decay], np.float32(1))
        carried = 0 if decay else histories.carried[row]
        kept = np.float32(carried / total if carried else 0)
        for item in range(n_items):
            sums[item] = kept * sums[item] if carried else np.float32(0)
        for slot in range(first + carried, last):
            weight = min(histories.weights[slot, decay], np.float32(1)) / total
            if weight > 0 and histories.items[slot] < sources.n_linked:
                line = table * sources.n_linked + histories.items[slot]
                for at in range(sources.indptr[line], sources.indptr[line + 1]):
                    item = read(sources.neighbours, at)
                    write(sums, item, read(sums, item) + weight * read(sources.strengths, at))
        if sources.n_linked < n_items:
            _extend_links(sums, out[0], sources.n_linked)
    for signal in range(len(sources.own)):
        for slot in range(first, last):
            weight = histories.weights[slot, sources.own[signal]]
            out[n_tastes + n_links + signal, histories.items[slot]] = weight


@reordering_kernel
def blend_signals(
    histories: Histories, sources: Sources, gains: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    """Each item gets 2 ** sum(weights log2(1 + gains signals)), over the sum for all listable.

    `gains` is signals by two scales, and `weights` holds one such array for each list. An
    item that nobody has chosen yet gets NaN.
    """
    n_items, one = out.shape[1], np.float32(1)
    signals = np.empty((len(gains), n_items), np.float32)
    for row in range(len(out)):
        _gather(histories, sources, row, signals)
        scores, counts = out[row], sources.shared[sources.moments[row], 0]
        for item in range(n_items):
            scores[item] = 0
        for signal in range(len(gains)):
            coarse, fine = gains[signal, 0], gains[signal, 1]
            of_coarse, of_fine = weights[row, signal, 0], weights[row, signal, 1]
            for item in range(n_items):
                value = signals[signal, item]
                low = np.int32(np.float32(one + coarse * value).view(np.int32) - ONE_BITS)
                high = np.int32(np.float32(one + fine * value).view(np.int32) - ONE_BITS)
                scores[item] += of_coarse * np.float32(low) + of_fine * np.float32(high)
        limit, listable = np.float32(MAX_OCTAVES * OCTAVE_BITS), signals[0]
        for item in range(n_items):
            bits = np.int32(min(max(scores[item], -limit), limit))
            score = np.int32(bits + ONE_BITS).view(np.float32)
            scores[item] = score if counts[item] > 0 else np.float32(np.nan)
            listable[item] = score if counts[item] > 0 else np.float32(0)
        if len(sources.own) == 0 and histories.indptr[row + 1] - histories.indptr[row] < n_items:
            for slot in range(histories.indptr[row], histories.indptr[row + 1]):
                listable[histories.items[slot]] = 0
        total = np.float32(0)
        for item in range(n_items):
            total += listable[item]
        for item in range(n_items if total > 0 else 0):
            scores[item] *= one / total


@reordering_kernel
def draw_candidates(
    histories: Histories, sources: Sources, offsets: np.ndarray, out: Arrays
) -> None:
    """Draw listable items by systematic sampling, from each list's offset between 0 and 1.

    Each signal shares out an equal number of places by its square, and as many go by chance alone.
    Places that stay empty are not written.
    """
    (out_items, out_signals), n_items = out, sources.tastes.shape[2]
    n_lists, n_places, n_signals = out_signals.shape
    signals, chances = np.empty((n_signals, n_items), np.float32), np.empty(n_items, np.float32)
    for row in range(n_lists):
        _gather(histories, sources, row, signals)
        seen = histories.items[histories.indptr[row] : histories.indptr[row + 1]]
        seen, n_shares = seen[: 0 if len(sources.own) else len(seen)], 1
        for item in range(n_items):
            chances[item] = 1 / n_items
        for signal in range(n_signals):
            values, total = signals[signal], np.float32(0)
            for item in seen:
                values[item] = 0
            for item in range(n_items):
                total += values[item] * values[item]
            if total > 0:
                n_shares += 1
                for item in range(n_items):
                    chances[item] += values[item] * values[item] / total
        for item in seen:
            chances[item] = 0
        place, level, scale = 0, offsets[row], n_places / n_shares
        for item in range(n_items):
            level += min(scale * chances[item], 1)
            if level >= place + 1 and place < n_places:
                out_items[row, place] = item
                for signal in range(n_signals):
                    out_signals[row, place, signal] = signals[signal, item]
                place += 1

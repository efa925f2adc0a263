"""The shapes of gaps, straight lines across them, and cells to hide in the same shapes."""

import numpy as np
from scipy import linalg
from scipy.ndimage import binary_opening, median_filter

N_KINDS = 6
# A run of so many gaps is an outage, and a step that lacks over this share is missing as a whole.
MIN_OUTAGE, WHOLE_STEP = 4, 0.8
# Enough cells to measure an error on, while the table stays much as it was.
HIDDEN_SHARE = 0.08
# A check sees about so many cells.
CHECKED_CELLS, MIN_CHECKED_STEPS = 2**18, 500
# Fewer hidden cells say nothing.
MIN_HIDDEN = 20
# A few gaps are copied to at most so many other times.
MAX_COPIES = 30
# A spike is this many large steps from its neighbours: 11 standard deviations of white noise.
SPIKE_STEPS, LARGE_STEP_QUANTILE, SPIKE_WINDOW = 5, 0.9, 5


def interpolate(X: np.ndarray, empty: np.ndarray | float = np.nan) -> np.ndarray:
    """Draw straight lines across gaps, and level ones at the ends. Empty series get `empty`."""
    filled = np.where(np.isnan(X), empty, X)
    for series, gaps in zip(filled, np.isnan(X), strict=True):
        if not gaps.all():
            series[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), series[~gaps])
    return filled


def spread(X: np.ndarray) -> np.ndarray:
    """Each series' standard deviation, or 0, without squaring a very large or small value."""
    known = (series[~np.isnan(series)] for series in X)
    return np.array([[rms(own - own.mean()) if (own != own[:1]).any() else 0.0] for own in known])


def rms(values: np.ndarray) -> float:
    return float(linalg.norm(values) / np.sqrt(len(values)))


def kinds(gaps: np.ndarray) -> np.ndarray:
    """Number the gaps: 0 if short, 1 in an outage, 2 at an end; 3 more in a whole step."""
    outages = binary_opening(gaps, np.ones((1, MIN_OUTAGE)))
    return np.where(_at_ends(gaps), np.int8(2), outages) + np.int8(3) * (gaps.mean(0) > WHOLE_STEP)


def stretch(X: np.ndarray, gaps: np.ndarray) -> slice:
    """The steps to check on: all, or of a long table those around its middle run of gaps."""
    length, known = max(CHECKED_CELLS // len(X), MIN_CHECKED_STEPS), ~np.isnan(X)
    runs = np.cumsum(np.sum(known & np.roll(gaps, -1, axis=1), axis=0) + known.sum(axis=0) / X.size)
    middle = int(np.searchsorted(runs, runs[-1] / 2))
    return slice(start := max(0, min(middle - length // 2, len(runs) - length)), start + length)


def hide(X: np.ndarray, gaps: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Mark observed cells by moving runs of `gaps` in time, or at the ends to other series."""
    known, times = ~np.isnan(X), np.arange(X.shape[1])
    gaps = gaps & (spread(X) > 0)
    if not gaps.any():  # Single cells, outages and whole steps, in equal parts.
        outages = rng.random(X.shape)[:, times // max(MIN_OUTAGE, round(len(times) ** 0.5))]
        gaps = np.minimum(np.minimum(rng.random(X.shape), outages), rng.random(len(times)))
        gaps = gaps < max(HIDDEN_SHARE, gaps.min() * 2)
    starts = np.maximum.accumulate(np.where(gaps, 0, times), axis=1)
    hidden, affected, ends = np.zeros_like(known), gaps.any(axis=1), _at_ends(gaps)
    rate = HIDDEN_SHARE / 2 / gaps[affected].mean()
    for _ in range(MAX_COPIES):  # Runs that start together are chosen and moved together.
        chosen = gaps & (rng.random(len(times)) < rate)[starts]
        moved = np.roll(chosen & ~ends, rng.integers(len(times)), axis=1)
        moved |= np.roll(chosen & ends, rng.integers(len(X)), axis=0)[:, :: rng.choice([1, -1])]
        more = hidden | (moved & known)
        hidden = np.where((more.sum(axis=1) <= known.sum(axis=1) / 2)[:, None], more, hidden)
        if hidden.sum() > HIDDEN_SHARE * known[affected].sum():
            break
    return hidden


def _at_ends(gaps: np.ndarray) -> np.ndarray:
    return np.minimum.accumulate(gaps, 1) | np.minimum.accumulate(gaps[:, ::-1], 1)[:, ::-1]


def without_spikes(X: np.ndarray) -> np.ndarray:
    """Make gaps of values far from their neighbours in time, unless most series jump with them."""
    excess, known = np.zeros(X.shape, np.float32), ~np.isnan(X)
    for own, series, at in zip(excess, X, known, strict=True):
        if (steps := np.abs(np.diff(values := series[at]))).any():
            limit = SPIKE_STEPS * np.quantile(steps[steps > 0], LARGE_STEP_QUANTILE)
            own[at] = np.abs(values - median_filter(values, SPIKE_WINDOW, mode="mirror")) / limit
    is_shared = (excess > 0.5).sum(axis=0) > np.maximum(1, known.sum(axis=0) / 2)
    return np.where((excess > 1) & ~is_shared, np.nan, X)

"""The shapes of gaps, straight lines across them, and cells to hide in the same shapes."""

import numpy as np
from scipy import linalg
from scipy.ndimage import binary_opening, median_filter

from . import Settings

AT_END, N_KINDS = 4, 5
# Enough cells to measure an error on, while the table stays much as it was. Fewer say nothing.
HIDDEN_SHARE, MIN_HIDDEN = 0.08, 20
MAX_COPIES = 30  # A few gaps are copied to at most so many other times.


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
    return float(linalg.norm(values) / np.sqrt(len(values))) if len(values) else np.nan


def kinds(gaps: np.ndarray, settings: Settings) -> np.ndarray:
    """Number the gaps: 0 if short and 1 in an outage, 2 more in a whole step; or `AT_END`."""
    outages = binary_opening(gaps, np.ones((1, settings.min_outage)))
    ends = np.minimum.accumulate(gaps, 1) | np.minimum.accumulate(gaps[:, ::-1], 1)[:, ::-1]
    return np.where(ends, AT_END, outages + np.int8(2) * (gaps.mean(axis=0) > settings.whole_step))


def hide(X: np.ndarray, gaps: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Mark observed cells by moving runs of `gaps` in time, or at the ends to other series."""
    known, times = ~np.isnan(X), np.arange(X.shape[1])
    gaps = gaps & (spread(X) > 0)
    if not gaps.any():  # Single cells, outages and whole steps, in equal parts.
        outages = rng.random(X.shape)[:, times // round(len(times) ** 0.5)]
        gaps = np.minimum(np.minimum(rng.random(X.shape), outages), rng.random(len(times)))
        gaps = gaps < max(HIDDEN_SHARE, gaps.min() * 2)
    starts = np.maximum.accumulate(np.where(gaps, 0, times), axis=1)
    hidden, affected, ends = np.zeros_like(known), gaps.any(1), kinds(gaps, Settings()) == AT_END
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


def without_spikes(X: np.ndarray, settings: Settings) -> np.ndarray:
    """Make gaps of values far from their neighbours in time, unless most series jump with them."""
    excess, known = np.zeros(X.shape, np.float32), ~np.isnan(X)
    for own, series, at in zip(excess, X, known, strict=True):
        if (steps := np.abs(np.diff(values := series[at]))).any():
            limit = settings.spike * np.quantile(steps[steps > 0], settings.large_step)
            medians = median_filter(values, settings.spike_window, mode="mirror")
            own[at] = np.abs(values - medians) / limit
    is_shared = (excess > 0.5).sum(axis=0) > np.maximum(1, known.sum(axis=0) / 2)
    return np.where((excess > 1) & ~is_shared, np.nan, X)

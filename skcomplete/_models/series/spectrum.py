"""A Gaussian whose covariance between series changes with the frequency.

The terms of a cosine transform are taken as independent (Whittle's approximation). Each series has
a smooth spectrum, all share sharp peaks, and each octave has correlations of its own.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.optimize import isotonic_regression
from sklearn.utils.extmath import randomized_svd

# Beyond so many series, a covariance is low rank plus a diagonal.
MAX_AXES = 64
# Half-widths of smoothing windows, as a share of the frequency plus a number of terms.
FIRST, OWN, BROAD, NARROW = (0.15, 0), (0.5, 8), (0.1, 1), (0, 1)
# A peak has this many times the power around it.
PEAK = 3
# An octave with fewer terms than this, or than axes, joins those below it.
MIN_TERMS = 30
# Floors that keep exact signals and exact relations within single precision.
MIN_POWER, MIN_VARIANCE = 1e-9, 1e-4
N_FOLDS = 4


class Band(NamedTuple):
    """The covariance, up to a frequency, of terms that were divided by their size."""

    end: float  # as a share of all terms
    axes: np.ndarray  # orthonormal columns
    variances: np.ndarray  # along each axis, and last in any other direction

    def times(self, Y: np.ndarray, exponent: float) -> np.ndarray:
        """Multiply by a power of the covariance."""
        gains = self.variances**exponent
        return gains[-1] * Y + (self.axes * (gains[:-1] - gains[-1])) @ (self.axes.T @ Y)


class Spectrum(NamedTuple):
    sizes: np.ndarray  # the standard deviation of each term of each series
    bands: tuple[Band, ...]

    def resized(self, n_steps: int) -> "Spectrum":
        """Give each term of another length the mean power of the frequencies that it covers."""
        if n_steps == (n_terms := self.sizes.shape[1]):
            return self
        edges = np.linspace(0, n_terms, n_steps + 1)
        sums = [np.interp(edges, np.arange(n_terms + 1), row) for row in _tails(self.sizes**2)]
        return self._replace(sizes=np.sqrt(-np.diff(sums) / edges[1], dtype=np.float32))

    def spans(self) -> list[tuple[Band, slice]]:
        edges = [0, *(round(band.end * self.sizes.shape[1]) for band in self.bands)]
        return [(band, slice(*at)) for band, at in zip(self.bands, pairwise(edges), strict=True)]

    def mixed(self, Y: np.ndarray, exponent: float) -> np.ndarray:
        return np.hstack([band.times(Y[:, span], exponent) for band, span in self.spans()])


def learn(Z: np.ndarray) -> Spectrum:
    """Estimate the model of standardised series that have no gaps."""
    Y = dct(Z, norm="ortho")
    power = Y**2 + MIN_POWER
    shared = _smooth(power.mean(axis=0), *FIRST)
    for _ in range(2):
        own = _smooth(power / shared, *OWN)
        common = (power / own).mean(axis=0)
        broad, narrow = _smooth(common, *BROAD), _smooth(common, *NARROW)
        shared = np.where(is_peak := narrow > PEAK * broad, narrow, broad)
        shared = np.where(is_peak, narrow, shared * _smooth(common / shared, *BROAD))
    sizes = np.sqrt(own * shared)
    whole, edges = _principal(Y := Y / sizes), [Y.shape[1]]
    while edges[0] > 2 * max(whole.axes.shape[1], MIN_TERMS):
        edges.insert(0, edges[0] // 2)
    bands = (_within(whole, Y[:, a:b], b / edges[-1]) for a, b in pairwise([0, *edges]))
    return Spectrum(sizes, tuple(bands) if edges[1:] else (whole,))


def _tails(power: np.ndarray) -> np.ndarray:
    """Sums from each term to the last, so that the large first ones drown no others."""
    padded = np.concatenate([power, np.zeros_like(power[..., :1])], axis=-1)
    return np.cumsum(padded[..., ::-1], axis=-1, dtype=float)[..., ::-1]


def _smooth(power: np.ndarray, share: float, least: int) -> np.ndarray:
    terms = np.arange(power.shape[-1])
    half = (least + share * terms).astype(int)
    low, high = np.maximum(terms - half, 0), np.minimum(terms + half + 1, len(terms))
    tails = _tails(power)
    return ((tails.take(low, -1) - tails.take(high, -1)) / (high - low)).astype(np.float32)


def _principal(Y: np.ndarray) -> Band:
    """The sample's axes, with the variances along them of terms that were left out."""
    (n_series, n_terms), fold = Y.shape, np.arange(Y.shape[1]) % N_FOLDS
    n_axes = n_series if n_series <= MAX_AXES else min(MAX_AXES, np.count_nonzero(fold))

    def axes(Y: np.ndarray) -> np.ndarray:
        if n_series > MAX_AXES:
            return randomized_svd(Y, n_axes, n_iter=2, random_state=0)[0]
        return np.linalg.eigh(Y @ Y.T)[1][:, ::-1]

    left_out = np.hstack([axes(Y[:, fold != k]).T @ Y[:, fold == k] for k in range(N_FOLDS)])
    along, n_others = np.mean(left_out**2, axis=1), n_series - n_axes
    rest = (np.sum(Y**2) / n_terms - along.sum()) / n_others if n_others else along[-1]
    variances = isotonic_regression(np.append(along, rest), increasing=False).x
    return Band(1.0, axes(Y), variances.clip(MIN_VARIANCE).astype(np.float32))


def _within(whole: Band, Y: np.ndarray, end: float) -> Band:
    """Learn how an octave differs from all terms together, which shrinks it towards them."""
    stds = np.sqrt(whole.variances[:-1, None])
    own = _principal(whole.axes.T @ Y / stds)
    turn, roots, _ = np.linalg.svd(stds * own.axes * np.sqrt(own.variances[:-1]))
    if len(Y) == len(roots):
        return Band(end, whole.axes @ turn, np.append(roots, roots[-1]) ** 2)
    return Band(end, whole.axes @ turn, np.append(roots**2, whole.variances[-1]))

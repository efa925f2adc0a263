"""A Gaussian whose covariance between series changes with the frequency.

The terms of a cosine transform are taken as independent (Whittle's approximation). Each series has
a smooth spectrum, all share sharp peaks, and each octave has correlations of its own.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct
from scipy.optimize import isotonic_regression
from sklearn.utils.extmath import randomized_svd

MAX_AXES = 64  # Beyond so many series, a covariance is low rank plus a diagonal.
MIN_TERMS, N_FOLDS = 30, 4  # of an octave, to cross-validate its variances
# Half-widths of smoothing windows, as a share of the frequency plus a number of terms.
OWN, BROAD, NARROW = (0.5, 8), (0.2, 2), (0, 1)
PEAK = 3  # A peak has this many times the power around it.
MIN_POWER, MIN_VARIANCE = 1e-9, 1e-4  # These keep exact signals within single precision.


class Spectrum(NamedTuple):
    sizes: np.ndarray  # the standard deviation of each term of each series
    axes: np.ndarray  # for each octave, orthonormal columns: of terms divided by their size
    variances: np.ndarray  # for each octave, along each axis and last in any other direction

    def resized(self, n_steps: int) -> "Spectrum":
        """Give each term of another length the mean power of the frequencies that it covers."""
        edges = np.arange(n_steps + 1) * self.sizes.shape[1]
        power = _means(self.sizes**2, edges[:-1] // n_steps, -(-edges[1:] // n_steps))
        return self._replace(sizes=np.sqrt(power))

    def mixed(self, Y: np.ndarray, exponent: float) -> np.ndarray:
        """Multiply the terms of each octave by a power of its covariance."""
        parts = zip(octaves(Y, len(self.axes)), self.axes, self.variances**exponent, strict=True)
        return np.hstack([g[-1] * y + (U * (g[:-1] - g[-1])) @ (U.T @ y) for y, U, g in parts])


def octaves(Y: np.ndarray, n_octaves: int) -> list[np.ndarray]:
    return np.split(Y, Y.shape[1] >> np.arange(n_octaves - 1, 0, -1), axis=1)


def learn(Z: np.ndarray) -> Spectrum:
    """Estimate the model of standardised series that have no gaps."""
    power = (Y := dct(Z, norm="ortho")) ** 2 + MIN_POWER
    own = _smooth(power / _smooth(power.mean(axis=0), *BROAD), *OWN)
    broad, narrow = (_smooth((power / own).mean(axis=0), *window) for window in (BROAD, NARROW))
    sizes = np.sqrt(own * np.where(narrow > PEAK * broad, narrow, broad))
    U, variances = _principal(Y := Y / sizes)
    n_octaves = max(1, (Y.shape[1] // max(U.shape[1], MIN_TERMS)).bit_length())
    # Learn how an octave differs from all terms together, which shrinks it towards them.
    stds = np.sqrt(variances[:-1, None])
    found = map(_principal, octaves(U.T @ Y / stds, n_octaves))
    turns, roots, _ = np.linalg.svd([stds * V * np.sqrt(along[:-1]) for V, along in found])
    return Spectrum(sizes, U @ turns, np.insert(roots**2, U.shape[1], variances[-1], axis=1))


def _smooth(power: np.ndarray, share: float, least: int) -> np.ndarray:
    half = (least + share * (terms := np.arange(power.shape[-1]))).astype(int)
    return _means(power, np.maximum(terms - half, 0), np.minimum(terms + half + 1, len(terms)))


def _means(power: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Sum from the last term, so that the large first ones drown no others."""
    tails = np.insert(power[..., ::-1], 0, 0, axis=-1).cumsum(axis=-1, dtype=float)[..., ::-1]
    return ((tails.take(starts, -1) - tails.take(stops, -1)) / (stops - starts)).astype(np.float32)


def _principal(Y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
    return axes(Y), variances.clip(MIN_VARIANCE).astype(np.float32)

"""The mean of the gaps given the other cells: solve Q_gg x = -Q_go y for the precision Q."""

import numpy as np
from scipy import linalg
from scipy.fft import dct, idct

from .gaps import interpolate
from .spectrum import Spectrum

# The preconditioner takes each series alone, as an autoregression on so many steps.
N_LAGS = 4
# Stop once a step moves the gaps by this share of their variance.
TOLERANCE = 1e-5


class Conditional:
    """Fills one pattern of gaps by preconditioned conjugate gradients."""

    def __init__(self, spectrum: Spectrum, gaps: np.ndarray) -> None:
        self.spectrum, self.at = spectrum.resized(gaps.shape[1]), np.flatnonzero(gaps)
        self.factor = _banded_factor(self.spectrum, gaps)

    def mean(self, Z: np.ndarray, max_iter: int) -> np.ndarray:
        """Fill the NaN of Z, starting from straight lines."""
        Z, spread = interpolate(Z, 0), np.zeros(Z.shape, np.float32)
        residual, direction, before = -self._precision_times(Z), np.zeros(len(self.at)), 1.0
        for _ in range(max_iter if residual.any() else 0):
            turned = linalg.cho_solve_banded((self.factor, True), residual, check_finite=False)
            direction = turned + (left := residual @ turned) / before * direction
            spread.put(self.at, direction)
            length = left / (direction @ (change := self._precision_times(spread)))
            Z.put(self.at, Z.take(self.at) + length * direction)
            residual, before = residual - length * change, left
            if length * left < TOLERANCE * len(self.at) or not residual.any():
                break
        return Z

    def draw(self, Z: np.ndarray, max_iter: int, rng: np.random.Generator) -> np.ndarray:
        """Matheron's rule: add the error made on a simulated table. Stopping early widens it."""
        terms = self.spectrum.mixed(rng.standard_normal(Z.shape, np.float32), 0.5)
        simulated = idct(terms * self.spectrum.sizes, norm="ortho")
        return simulated + self.mean(Z - simulated, max_iter)

    def innovations(self, Z: np.ndarray) -> np.ndarray:
        """Turn a table without gaps into what the model takes for white noise."""
        terms = dct(Z, norm="ortho") / self.spectrum.sizes
        return idct(self.spectrum.mixed(terms, -0.5), norm="ortho")

    def _precision_times(self, Z: np.ndarray) -> np.ndarray:
        sizes = self.spectrum.sizes
        terms = self.spectrum.mixed(dct(Z, norm="ortho") / sizes, -1) / sizes
        return idct(terms, norm="ortho", overwrite_x=True).take(self.at).astype(float)


def _banded_factor(spectrum: Spectrum, gaps: np.ndarray) -> np.ndarray:
    """The Cholesky factor of the autoregressions' precision among the gaps."""
    power, lags, n_steps = spectrum.sizes.astype(float) ** 2, np.arange(N_LAGS + 1), gaps.shape[1]
    for (_, axes, variances), span in spectrum.spans():  # Keep what other series do not explain.
        gains = 1 / variances.astype(float)
        power[:, span] /= (gains[-1] + axes**2 @ (gains[:-1] - gains[-1]))[:, None]
    power += np.finfo(np.float32).eps ** 2 * power.sum(axis=1, keepdims=True)
    covariances = power @ np.cos(np.outer(np.arange(n_steps) + 0.5, lags) * np.pi / n_steps)
    covariances[:, n_steps:] = 0
    filters = [linalg.solve_toeplitz(own / n_steps, lags == 0) for own in covariances]
    taps = np.array([np.correlate(np.append(f, f * 0), f) / f[0] for f in filters])
    series, times = np.nonzero(gaps)
    places, bands = series * (n_steps + N_LAGS) + times, np.zeros((len(lags), len(times)))
    for lag in lags[: len(times)]:
        distances = places[lag:] - places[: len(places) - lag]
        bands[lag, : len(distances)] = taps[series[lag:], distances.clip(max=len(lags))]
    return linalg.cholesky_banded(bands, lower=True)

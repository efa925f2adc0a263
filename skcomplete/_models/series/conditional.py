"""The mean of the gaps given the other cells: solve Q_gg x = -Q_go y for the precision Q."""

import numpy as np
from scipy import linalg
from scipy.fft import dct, idct
from scipy.ndimage import gaussian_filter1d

from ..._kernels.blas import serial_blas
from . import Settings
from .gaps import interpolate
from .spectrum import Spectrum, octaves


class Conditional:
    """Fills one pattern of gaps by preconditioned conjugate gradients."""

    def __init__(self, spectrum: Spectrum, gaps: np.ndarray, settings: Settings) -> None:
        self.spectrum, self.at = spectrum.resized(gaps.shape[1]), np.flatnonzero(gaps)
        self.settings, self.factor = settings, _banded_factor(self.spectrum, gaps, settings.n_lags)

    @serial_blas()
    def mean(self, Z: np.ndarray, *, is_draw: bool = False) -> np.ndarray:
        """Fill the NaN of Z, starting from straight lines."""
        Z, spread = interpolate(Z, 0), np.zeros(Z.shape, np.float32)
        residual, direction, before = -self._precision_times(Z), np.zeros(len(self.at)), 1.0
        for _ in range(self.settings.max_iter[is_draw]):
            turned = linalg.cho_solve_banded((self.factor, True), residual, check_finite=False)
            if (left := residual @ turned) <= self.settings.tolerance * len(self.at):
                break
            spread.put(self.at, direction := turned + left / before * direction)
            length = left / (direction @ (change := self._precision_times(spread)))
            Z.put(self.at, Z.take(self.at) + length * direction)
            residual, before = residual - length * change, left
        return Z

    def draw(self, Z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Matheron's rule: add the error made on a simulated table. Stopping early widens it."""
        terms = self.spectrum.mixed(rng.standard_normal(Z.shape, np.float32), 0.5)
        simulated = idct(terms * self.spectrum.sizes, norm="ortho")
        return simulated + self.mean(Z - simulated, is_draw=True)

    def volatility(self, Z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The size of the innovations near each cell: half of its own series, half of all."""
        terms = dct(self.draw(Z, rng), norm="ortho") / self.spectrum.sizes
        noise = idct(self.spectrum.mixed(terms, -0.5), norm="ortho")
        power = gaussian_filter1d(noise**2, self.settings.noise_steps)
        return np.sqrt((power + power.mean(axis=0)) / 2)

    def _precision_times(self, Z: np.ndarray) -> np.ndarray:
        terms = self.spectrum.mixed(dct(Z, norm="ortho") / self.spectrum.sizes, -1)
        return idct(terms / self.spectrum.sizes, norm="ortho").take(self.at)


def _banded_factor(spectrum: Spectrum, gaps: np.ndarray, n_lags: int) -> np.ndarray:
    """The Cholesky factor of the gaps' precision, if each series were an autoregression."""
    power, lags, n_steps = spectrum.sizes.astype(float) ** 2, np.arange(n_lags + 1), gaps.shape[1]
    gains = 1 / spectrum.variances.astype(float)
    for part, U, g in zip(octaves(power, len(gains)), spectrum.axes, gains, strict=True):
        part /= (g[-1] + U**2 @ (g[:-1] - g[-1]))[:, None]  # What other series do not explain.
    power += np.finfo(np.float32).eps ** 2 * power.sum(axis=1, keepdims=True)
    covariances = power @ np.cos(np.outer(np.arange(n_steps) + 0.5, lags) * np.pi / n_steps)
    filters = [linalg.solve_toeplitz(own / n_steps, lags == 0) for own in covariances]
    taps = np.array([np.correlate(np.append(f, f * 0), f) / f[0] for f in filters])
    series, times = np.nonzero(gaps)
    places = series * (n_steps + n_lags) + times
    bands = [taps[series, (np.roll(places, -lag) - places).clip(0, len(lags))] for lag in lags]
    return linalg.cholesky_banded(bands, lower=True)

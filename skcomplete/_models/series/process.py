"""The spectral model in the units of the data, learnt by stochastic EM."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len
from scipy.ndimage import gaussian_filter1d

from .conditional import Conditional
from .gaps import interpolate, spread
from .spectrum import Spectrum, learn

# Rounds of drawing the gaps and learning from the result; fewer go on from an earlier fit.
N_ROUNDS, N_LATER_ROUNDS = 7, 3
# Steps of conjugate gradients for a draw, and for the estimate.
DRAW_ITER, MEAN_ITER = 20, 60
# Shorter stretches do not tell the frequencies apart, so gaps are added to them.
MIN_STEPS = 256
# The noise is measured over about so many steps, and drawn towards that of a wider window.
NOISE_STEPS, WIDER_STEPS, WIDER_WEIGHT = 6, 30, 0.2


class Process(NamedTuple):
    """Series that never varied are not `modelled`, and are interpolated."""

    on_roots: bool  # whether all below is of the values' square roots
    centres: np.ndarray
    scales: np.ndarray
    modelled: np.ndarray
    spectrum: Spectrum | None = None

    def fill(self, X: np.ndarray) -> np.ndarray:
        filled = interpolate(X := _roots(X, self.on_roots), self.centres)
        if self.spectrum:
            Z = self.standardised(X)
            Z = Conditional(self.spectrum, np.isnan(Z)).mean(Z, MEAN_ITER)[:, : X.shape[1]]
            filled[self.modelled] = self.centres[self.modelled] + self.scales[self.modelled] * Z
        return filled * np.abs(filled) if self.on_roots else filled

    def errors(
        self, X: np.ndarray, filled: np.ndarray, n_draws: int, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        """Yield joint draws of how far `filled` is off, which are 0 at observed cells."""
        Z, n_steps = self.standardised(X := _roots(X, self.on_roots)), X.shape[1]
        scales = np.where(self.modelled[:, None], self.scales, np.fmax(self.scales, spread(X)))
        scales = np.isnan(X) * scales
        if self.on_roots:  # The std of a squared normal is s sqrt(4 m^2 + 2 s^2).
            scales *= np.sqrt(4 * np.abs(filled) + scales**2)
        if given := self.spectrum and Conditional(self.spectrum, np.isnan(Z)):
            noise = given.innovations(given.draw(Z, DRAW_ITER, rng))
            scales[self.modelled] *= _volatility(noise**2, ~np.isnan(Z))[:, :n_steps]
        for _ in range(n_draws):
            errors = rng.standard_normal(X.shape, np.float32)
            if given:
                errors[self.modelled] = given.draw(Z * 0, DRAW_ITER, rng)[:, :n_steps]
            yield errors * scales

    def standardised(self, X: np.ndarray) -> np.ndarray:
        """The modelled series, with gaps added up to a length that is quick to transform."""
        Z = ((X - self.centres)[self.modelled] / self.scales[self.modelled]).astype(np.float32)
        least = min(self.spectrum.sizes.shape[1], MIN_STEPS) if self.spectrum else 0
        n_added = next_fast_len(max(X.shape[1], least)) - X.shape[1]
        return np.pad(Z, ((0, 0), (0, n_added)), constant_values=np.nan)


def fit_process(
    X: np.ndarray, start: Process | bool, rng: np.random.Generator, on_round: Callable[[], object]
) -> Process:
    """Go on from a fit of some of the cells, or start afresh and be told whether to take roots."""
    on_roots = start.on_roots if isinstance(start, Process) else start
    known, scales = np.ma.masked_invalid(X := _roots(X, on_roots), copy=False), spread(X)
    centres, modelled = known.mean(axis=1, keepdims=True).filled(known.mean()), scales[:, 0] > 0
    scales[known.count(axis=1) < 2] = spread(X.reshape(1, -1))
    process, spectrum = Process(on_roots, centres, scales, modelled), None
    if modelled.any():
        Z = process.standardised(X)
        if isinstance(start, Process) and np.array_equal(start.modelled, modelled):
            spectrum = start.spectrum
        n_rounds, spectrum = (
            N_LATER_ROUNDS if spectrum else N_ROUNDS,
            spectrum or learn(interpolate(Z)),
        )
        for _ in range(n_rounds):
            spectrum = learn(Conditional(spectrum, np.isnan(Z)).draw(Z, DRAW_ITER, rng))
            on_round()
    return process._replace(spectrum=spectrum)


def _volatility(squares: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The size of the innovations near each cell: half of its own series, half of all."""
    sums, counts = gaussian_filter1d(np.stack([squares * known, known]), NOISE_STEPS)
    wider = gaussian_filter1d(squares.mean(axis=0), WIDER_STEPS)
    sums, counts = sums + WIDER_WEIGHT * wider, counts + WIDER_WEIGHT
    return np.sqrt((sums / counts + sums.sum(axis=0) / counts.sum(axis=0)) / 2)


def _roots(X: np.ndarray, on_roots: bool) -> np.ndarray:
    return np.sign(X) * np.sqrt(np.abs(X)) if on_roots else X

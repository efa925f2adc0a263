"""The spectral model in the data's units, weighed against other fills by the kind of gap."""

from collections.abc import Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from . import Settings
from .conditional import Conditional
from .gaps import N_KINDS, interpolate, kinds, spread
from .spectrum import Spectrum, learn

N_ROUNDS = 7  # of stochastic EM: draw the gaps, and learn from the result
TOLERANCE_PER_CELL = 1e-9  # for those draws, whose errors average out in a large table


class SeriesModel(NamedTuple):
    settings: Settings
    modelled: np.ndarray  # Series that never varied are not, and are interpolated.
    non_negative: np.ndarray
    on_roots: np.ndarray  # For these series, the next three are of square roots.
    centres: np.ndarray
    scales: np.ndarray
    spectrum: Spectrum | None = None
    completer: Any = None
    weights: np.ndarray = np.tile([1.0, 0, 0], (N_KINDS, 1))  # of the `candidates`
    widths: np.ndarray = np.full(N_KINDS, 1.1)  # of the std. A fit is a little too sure of itself.
    error: float = np.nan  # on hidden cells
    baseline_error: float = np.nan  # of interpolation

    def candidates(self, X: np.ndarray) -> list[np.ndarray]:
        """The fills of the model, interpolation and the completer. The first stands in for any."""
        own = interpolate(X, self.centres)
        if self.spectrum:
            Z, steps = self.standardised(X)
            Z = Conditional(self.spectrum, np.isnan(Z), self.settings).mean(Z)[:, steps]
            own[self.modelled] = self.centres[self.modelled] + self.scales[self.modelled] * Z
        own = self.clipped(_power(own, self.on_roots, 2), X)
        theirs = np.asarray(self.completer.transform(X.T)).T if self.completer else own
        return [own, interpolate(X, own), np.where(self.modelled[:, None], theirs, own)]

    def fill(self, X: np.ndarray) -> np.ndarray:
        kind, fills = kinds(np.isnan(X), self.settings), self.candidates(X)
        return self.clipped(sum(fill * self.weights[kind, k] for k, fill in enumerate(fills)), X)

    def errors(self, X: np.ndarray, filled: np.ndarray, n: int, seed: int) -> Iterator[np.ndarray]:
        """Yield `n` joint draws of how far `filled` is off, which are 0 at observed cells."""
        (Z, steps), rng = self.standardised(X), np.random.default_rng(seed)
        widths = self.scales * self.widths[kinds(np.isnan(X), self.settings)]
        scales = np.where(self.modelled[:, None], widths, np.fmax(self.scales, spread(X)))
        if given := self.spectrum and Conditional(self.spectrum, np.isnan(Z), self.settings):
            scales[self.modelled] *= given.volatility(Z, rng)[:, steps]
        roots = scales[self.on_roots]  # The std of a squared normal is s sqrt(4 m^2 + 2 s^2).
        scales[self.on_roots] *= np.sqrt(4 * np.abs(filled[self.on_roots]) + 2 * roots**2)
        for _ in range(n):
            errors = rng.standard_normal(X.shape, np.float32)
            if given:
                errors[self.modelled] = given.draw(Z * 0, rng)[:, steps]
            yield errors * scales * np.isnan(X)

    def std(self, X: np.ndarray, filled: np.ndarray, n_draws: int) -> np.ndarray:
        return reduce(np.hypot, self.errors(X, filled, n_draws, 0)) / np.sqrt(n_draws)

    def clipped(self, filled: Any, X: np.ndarray) -> np.ndarray:
        """Keep a series from being negative if it never was, in the fit or in X."""
        return filled.clip(np.where(self.non_negative & ~(X < 0).any(axis=1), 0, -np.inf)[:, None])

    def standardised(self, X: np.ndarray) -> tuple[np.ndarray, slice]:
        """The modelled series within margins, at a length that is quick to transform; X's steps."""
        Z = (_power(X, self.on_roots, 0.5) - self.centres)[self.modelled]
        Z, start = (Z / self.scales[self.modelled]).astype(np.float32), self.settings.margin
        margins = (0, 0), (start, next_fast_len((end := start + X.shape[1]) + start) - end)
        return np.pad(Z, margins, constant_values=np.nan), slice(start, end)


def fit_model(X: np.ndarray, roots: bool, rng: np.random.Generator, on_round: Any) -> SeriesModel:
    """Learn the spectrum: with `roots`, that of the square roots of non-negative series."""
    modelled, non_negative = spread(X)[:, 0] > 0, np.fmin.reduce(X, axis=1) >= 0
    known = np.ma.masked_invalid(_power(X, on_roots := modelled & non_negative & roots, 0.5))
    centres, scales = known.mean(axis=1, keepdims=True).filled(np.nanmean(X)), spread(known.data)
    scales[known.count(axis=1) < 2] = spread(X.reshape(1, -1))
    settings = Settings(margin=min(Settings().margin, X.shape[1] // 8 + Settings().n_lags))
    model = SeriesModel(settings, modelled, non_negative, on_roots, centres, scales)
    if not modelled.any():
        return model
    spectrum = learn(interpolate(Z := model.standardised(X)[0]))
    rough = settings._replace(tolerance=max(settings.tolerance, TOLERANCE_PER_CELL * Z.size))
    for _ in range(N_ROUNDS):
        spectrum = learn(Conditional(spectrum, np.isnan(Z), rough).draw(Z, rng))
        on_round()
    return model._replace(spectrum=spectrum)


def _power(X: np.ndarray, chosen: np.ndarray, exponent: float) -> np.ndarray:
    """Raise the chosen series to a power, and keep their signs."""
    return np.copysign(np.abs(X) ** np.where(chosen, exponent, 1)[:, None], X)

"""The spectral model, interpolation and any completer, weighed and scaled by kind of gap."""

from collections.abc import Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.blas import serial_blas
from .gaps import N_KINDS, interpolate, kinds
from .process import Process

# A std from so many draws is within about 16% of its limit.
N_DRAWS = 20
# The weights that leave a gap to the spectral model.
OWN = (1.0, 0.0, 0.0)


class SeriesBlend(NamedTuple):
    process: Process
    non_negative: np.ndarray  # for each series
    completer: Any = None
    weights: np.ndarray = np.tile(OWN, (N_KINDS, 1))  # of the `candidates`
    widths: np.ndarray = np.ones(N_KINDS)  # the hidden cells' errors over the model's std

    def candidates(self, X: np.ndarray) -> list[np.ndarray]:
        """The fills of the model, interpolation and the completer. The first stands in for any."""
        own = self.clipped(self.process.fill(X), X)
        return [
            own,
            interpolate(X, own),
            np.asarray(self.completer.transform(X.T)).T if self.completer else own,
        ]

    def fill(self, X: np.ndarray) -> np.ndarray:
        weights = self.weights[kinds(gaps := np.isnan(X))[gaps]]
        weights[~self.process.modelled[gaps.nonzero()[0]]] = 0, 1, 0
        with serial_blas():
            fills = self.candidates(X)
        fills[0][gaps] = sum(own * fill[gaps] for own, fill in zip(weights.T, fills, strict=True))
        return self.clipped(fills[0], X)

    def errors(
        self, X: np.ndarray, filled: np.ndarray, n_draws: int, rng: np.random.Generator
    ) -> Iterator[np.ndarray]:
        widths = np.where(self.process.modelled[:, None], self.widths[kinds(np.isnan(X))], 1)
        with serial_blas():
            yield from (widths * own for own in self.process.errors(X, filled, n_draws, rng))

    def std(self, X: np.ndarray, filled: np.ndarray, n_draws: int = N_DRAWS) -> np.ndarray:
        draws = self.errors(X, filled, n_draws, np.random.default_rng(0))
        return reduce(np.hypot, draws) / np.sqrt(n_draws)

    def clipped(self, filled: np.ndarray, X: np.ndarray) -> np.ndarray:
        """Keep a series from being negative if it never was, in the fit or in X."""
        return filled.clip(np.where(self.non_negative & ~(X < 0).any(axis=1), 0, -np.inf)[:, None])

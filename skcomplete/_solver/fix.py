"""Fix: choose the rows and columns that can be trusted, and regress everything on them."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from .blocks import Blocks
from .complete import Sweep, complete
from .extrapolate import Extrapolation
from .filter import MISFIT, Kept, all_but_worst, filter_lines
from .mending import LEAST_SCALE
from .representative import representative
from .residuals import Residuals
from .settings import Settings
from .sparsify import sparsify
from .state import State
from .truncate import truncate

# Factors drift off their principal axes; this many sweeps leave them well conditioned.
SWEEPS_PER_ROTATION = 10
# A new direction often dips before it grows, so for this many sweeps only the dead are cut.
GRACE = 0


class Step(NamedTuple):
    sweep: Sweep
    progress: float  # the share by which the noise variance fell
    movement: float  # the mean square change of a cell, over the noise variance


def choose_anchors(
    residuals: Residuals, state: State, settings: Settings, rng: np.random.Generator
) -> Kept:
    fitting = [sparsify(residuals, settings.alpha, state.rank)]
    if settings.partial and state.rank and residuals.scale > LEAST_SCALE:
        fitting.append(filter_lines(residuals, settings.alpha, MISFIT))
    sides = (residuals.row_means(), residuals.rows), (state.means, residuals.columns)
    anchors = []
    for side, (means, lines) in enumerate(sides):
        fits = np.logical_and.reduce([kept[side] for kept in fitting])
        factors = np.where(fits[:, None], means[:, 1:], 0)
        leverages = representative(factors, lines.counts * fits, settings.beta, settings.mu, rng)
        anchors.append(all_but_worst(np.where(fits, leverages, np.inf), settings.alpha))
    return Kept(*anchors)


def fix(blocks: Blocks, state: State, beta: float, n_lines: int) -> Iterator[Step]:
    """Sweep for as long as the caller asks, extrapolating the columns between sweeps."""
    extrapolation = Extrapolation()
    for n_sweeps in count(1):
        sweep = complete(blocks, state)
        new = sweep.state
        # How the change in each column changes its cells.
        step = (new.means - state.means) @ _metric_root(new)
        step *= np.sqrt(new.counts * new.weights * new.anchors / blocks.size)[:, None]
        progress, movement = 1 - new.noise / state.noise, float(np.vdot(step, step)) / new.noise
        start = extrapolation.next_start(new.means, step)

        least = beta**2 * noise_energy(new, n_lines)
        rotate = n_sweeps % SWEEPS_PER_ROTATION == 2
        rotated, move = truncate(new, least if n_sweeps > GRACE else least * 1e-4, rotate)
        if rotated is not new:
            start, extrapolation = move(start), Extrapolation()
        yield Step(sweep._replace(state=rotated), progress, movement)
        state = replace(rotated, means=start)


def noise_energy(state: State, n_lines: int) -> float:
    """The energy per cell that one direction can fit to pure noise."""
    return state.noise * n_lines / state.counts.sum()


def _metric_root(state: State) -> np.ndarray:
    """A square root of the second moment of the rows' regressors."""
    mean, signal = state.row_prior.cell_mean.copy(), state.row_prior.cell_signal.copy()
    mean[0], signal[0], signal[:, 0] = state.center, 0, 0
    moments = signal + np.outer(mean, mean)
    sizes = np.sqrt(np.maximum(np.diag(moments), 1e-100))
    values, vectors = np.linalg.eigh(moments / np.outer(sizes, sizes))
    return sizes[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T

"""Fix: choose the rows and columns that can be trusted, and regress everything on them."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from .blocks import Blocks
from .complete import Sweep, complete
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
MOST_MOMENTUM = 0.9


class Step(NamedTuple):
    sweep: Sweep
    progress: float  # the share by which the noise variance fell
    movement: float  # the mean square change of a cell, over the noise variance


def choose_anchors(
    residuals: Residuals, state: State, settings: Settings, rng: np.random.Generator
) -> Kept:
    fitting = [sparsify(residuals, settings.alpha)]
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
    previous, momentum, last_movement = state.means, 0.0, np.inf
    for n_sweeps in count(1):
        sweep = complete(blocks, state)
        new = sweep.state
        metric = _metric(new)
        step, stride = new.means - state.means, new.means - previous
        shares = new.counts * new.weights * new.anchors / blocks.size
        movement = float(np.sum((step.T * shares) @ step * metric))
        onward = float(np.sum((step.T * shares) @ stride * metric))
        # Nesterov's schedule, restarted when a sweep turns back against the extrapolation.
        momentum = min(1 / (2 - momentum) if momentum else 0.25, MOST_MOMENTUM)
        if onward < 0 or n_sweeps < 3:
            momentum = 0.0
        rate = min(np.sqrt(movement / last_movement), 1.0) if last_movement else 0.0
        momentum, last_movement = min(momentum, rate), movement

        progress = 1 - new.noise / state.noise
        rotate = n_sweeps % SWEEPS_PER_ROTATION == 2
        new, move = truncate(new, beta**2 * noise_energy(new, n_lines), rotate)
        yield Step(sweep._replace(state=new), progress, movement / new.noise)
        state = replace(new, means=new.means + momentum * (new.means - move(previous)))
        previous = new.means


def noise_energy(state: State, n_lines: int) -> float:
    """The energy per cell that one direction can fit to pure noise."""
    return state.noise * n_lines / state.counts.sum()


def _metric(state: State) -> np.ndarray:
    """The second moment of a row's regressors, which turns a column's change into a cell's."""
    mean, signal = state.row_prior.cell_mean.copy(), state.row_prior.cell_signal.copy()
    mean[0], signal[0], signal[:, 0] = state.center, 0, 0
    return signal + np.outer(mean, mean)

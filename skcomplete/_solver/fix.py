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
from .packing import matrix_root
from .representative import representative
from .residuals import Residuals
from .settings import Settings
from .sparsify import sparsify
from .state import State
from .truncate import truncate

# Factors drift off their principal axes; this many sweeps leave them well conditioned.
SWEEPS_PER_ROTATION = 10
# The noise variance is at least this share of the anchors' mean squared residual: weights
# alone may not explain a misfit away, only setting it aside may.
EXCUSED = 0.1
# That floor stops here, or loud lines beyond `alpha` would drown the data.
LARGEST_FLOOR = 0.01
# A direction under the noise is on its way out if a sweep leaves less than this of it.
DYING = 0.85
# Fitting noise alone can give a direction about 0.6 of the noise energy: this times the
# default `beta`. A new direction has some sweeps to grow past that.
ALONE, GROWING_SWEEPS = 6.0, 5
# Progress is fast when a step leaves less than this share of the noise variance...
FAST = 0.4
# ...and slow when a sweep lowers it by less than this share.
SLOW = 0.02
# A fit has then settled if the cells moved, in mean square, by less than this share of it...
SETTLED = 2e-5
# ...or after this many sweeps that together made no more than slow progress.
PATIENCE = 30


class Step(NamedTuple):
    sweep: Sweep
    slow: bool
    settled: bool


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


def fix(
    blocks: Blocks, state: State, beta: float, tol: float, noise_before: float
) -> Iterator[Step]:
    """Sweep for as long as the caller asks, extrapolating the columns between sweeps."""
    extrapolation, weakest, lowest, lowered_at = Extrapolation(), 0.0, np.inf, 0
    for n_sweeps in count(1):
        sweep = complete(blocks, state.with_sharpness(state.noise < FAST * noise_before))
        noise_before = state.noise
        noise = max(sweep.state.noise, min(EXCUSED * sweep.residual**2, LARGEST_FLOOR))
        swept = replace(sweep.state, noise=noise)
        change = _change_in_cells(state.means, swept)
        slow = n_sweeps >= 3 and noise > (1 - SLOW) * state.noise

        alone, young = ALONE * beta * swept.noise_energy, n_sweeps < GROWING_SWEEPS
        rotate = n_sweeps % SWEEPS_PER_ROTATION == 2
        state, energies = truncate(
            swept, beta**2 * swept.noise_energy, rotate, 0 if young else alone
        )
        weakest, before = energies.min(initial=np.inf), weakest
        dying = state.rank < swept.rank or weakest < min(DYING * before, state.noise_energy)
        dying = dying or (young and weakest < alone)
        still = noise < tol**2 or (np.vdot(change, change) < SETTLED * noise and not dying)
        if noise < (1 - SLOW) * lowest:
            lowest, lowered_at = noise, n_sweeps
        settled = sweep.residual <= tol or (slow and still) or n_sweeps - lowered_at >= PATIENCE
        yield Step(sweep._replace(state=state), slow, bool(settled))

        if state is swept:
            state = state.with_location(extrapolation.next_start(state.location(), change))
        else:
            extrapolation = Extrapolation()


def _change_in_cells(before: np.ndarray, state: State) -> np.ndarray:
    """The columns' change, scaled to that of their cells, less what the rows can undo."""
    roots = np.sqrt(state.counts * state.weights * state.anchors / state.counts.sum())[:, None]
    step = (state.means - before) @ _metric_root(state) * roots
    regressors = state.means * roots
    regressors[:, :1] = roots * state.center
    undone = np.linalg.lstsq(regressors.T @ regressors, regressors.T @ step, rcond=1e-10)[0]
    return step - regressors @ undone


def _metric_root(state: State) -> np.ndarray:
    """A square root of the second moment of the rows' regressors."""
    mean, signal = state.row_prior.cell_mean.copy(), state.row_prior.cell_signal.copy()
    mean[0], signal[0], signal[:, 0] = state.center, 0, 0
    return matrix_root(signal + np.outer(mean, mean))

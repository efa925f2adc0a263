"""Fix (Algorithm 10): choose the lines that can be trusted, and regress everything on them."""

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from ..._kernels.blocks import Blocks
from ..._lowrank.noise import MISFIT
from ..._lowrank.units import MIN_RESIDUAL
from ..bayes.learning import Sweep
from ..bayes.state import State
from ..control.convergence import PATIENCE, Monitor, Stop
from ..control.extrapolate import Extrapolation, change_in_cells
from ..control.rank import Rank
from ..control.residuals import Residuals
from ..control.set_aside import all_but_worst
from ..data.blocks import Block, Kept
from ..settings import Settings
from ..structured.newton import Newton
from .complete import complete
from .filter import filter_lines
from .gauss_newton import gauss_newton, long_columns, suits
from .representative import representative
from .sparsify import sparsify


def choose_anchors(
    residuals: Residuals, state: State, settings: Settings, rng: np.random.Generator
) -> Kept:
    fitting = sparsify(residuals, settings.misfit_share, state.rank)
    if state.rank and residuals.scale > MIN_RESIDUAL and settings.partial:
        fitting = Kept(
            *map(np.logical_and, fitting, filter_lines(residuals, settings.misfit_share, MISFIT))
        )
    sides = (residuals.row_means(), residuals.rows), (state.means, residuals.columns)
    anchors = []
    for fits, (means, lines) in zip(fitting, sides, strict=True):
        factors = np.where(fits[:, None], means[:, 1:], 0)
        leverages = representative(factors, lines.counts * fits, settings.beta, settings.mu, rng)
        anchors.append(all_but_worst(np.where(fits, leverages, np.inf), settings.alpha))
    return Kept(*anchors)


def fix(
    blocks: Blocks[Block], kept: Kept, before: Sweep, state: State, rank: Rank, monitor: Monitor
) -> Iterator[tuple[Sweep, Stop | None]]:
    """Yield sweep after sweep; the last comes with the monitor's reason to stop.

    If the state has the rows, steps of Gauss-Newton come first.
    """
    try:
        if state.rows is not None:
            state = yield from _steps(blocks, kept, state, rank, monitor)
        best = None
        for sweep, stop in _sweeps(blocks, kept, state, rank, monitor):
            before = best = sweep if best is None or sweep.residual < best.residual else best
            yield sweep, stop
    except np.linalg.LinAlgError:  # the best sweep stands, or the one before these
        yield before, Stop.DIVERGED


def _steps(
    blocks: Blocks[Block], kept: Kept, state: State, rank: Rank, monitor: Monitor
) -> Generator[tuple[Sweep, Stop | None], None, State]:
    """They end a Fix only if they fit every line, and a fit only if its noise needs no priors."""
    counts, are_all_long = long_columns(blocks, state)
    fits_all, start = are_all_long and kept.is_everything(), state
    for sweep in gauss_newton(blocks, state, counts, monitor.tol):
        noise = max(sweep.fitted_noise, monitor.watch.floor(sweep.errors, kept))
        rank.n_sweeps += 1
        gain = abs(state.noise - noise)
        stop = monitor.update(sweep.residual, state.noise, noise, gain, rank.n_sweeps, True)
        state = replace(sweep.state, noise=noise).with_precision()
        goes_on_later = stop is Stop.SLOW or monitor.watch.check is not None
        may_end = fits_all and suits(state) and (state.is_quiet or goes_on_later)
        sweep = sweep._replace(state=state if may_end else replace(state, rows=None))
        yield sweep, stop if may_end or monitor.n_sweeps >= monitor.max_sweeps else None
        if stop is not None:
            break
    if not fits_all and state is not start:  # the other columns catch up with the rows
        state = complete(blocks, replace(state, point_estimates=True)).state
    return replace(state, rows=None)


def _sweeps(
    blocks: Blocks[Block], kept: Kept, state: State, rank: Rank, monitor: Monitor
) -> Iterator[tuple[Sweep, Stop | None]]:
    """Between sweeps the columns are extrapolated.

    Across seams, and where a nearly exact fit has used up the monitor's patience, they take a step
    with the rows eliminated instead.
    """
    extrapolation, newton, gain = Extrapolation(), Newton(blocks), 0.0
    while True:
        sweep = complete(blocks, state.with_precision())
        floor = monitor.watch.floor(sweep.errors, kept)
        swept = replace(sweep.state, noise=max(sweep.fitted_noise, floor))
        change = change_in_cells(state.means, swept)
        pruned, rank_is_stable, is_rotated = rank.prune(swept)
        move = max(float(np.vdot(change, change)), gain)
        noises = state.noise, swept.noise
        stop = monitor.update(sweep.residual, *noises, move, rank.n_sweeps, rank_is_stable)
        if not np.isfinite(move + sweep.residual):
            raise np.linalg.LinAlgError("A sweep gave values that are not finite.")
        yield sweep._replace(state=pruned), stop
        if stop is not None:
            return
        if pruned.has_seams or (pruned.point_estimates and monitor.n_sweeps >= PATIENCE):
            state, gain = newton.next_state(pruned)
        elif is_rotated:
            state, extrapolation = pruned, Extrapolation()
        else:
            state = swept.with_location(extrapolation.next_start(swept.location(), change))

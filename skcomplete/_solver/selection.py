"""Let hidden cells choose how a matrix is fitted.

The first fit learns its noise from its own residuals, weighs noisy lines down and deletes gross
errors. That suits most data, but where it does not, its residuals look better than ever. So it has
rivals, which hold the noise at their error on the hidden cells: itself, a plain fit that treats all
lines and cells alike, and offsets alone.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._kernels.blocks import BLOCK_CELLS_PER_COLUMN, Blocks, LocalBlocks, RawBlock
from .._lowrank.noise import MISFIT
from .bayes.side import SideFeatures
from .bayes.state import CELLS_PER_UNKNOWN, State
from .control.convergence import Stop
from .control.held_out import BEYOND_CHANCE, Check, Watch, standard_errors
from .control.set_aside import SPIKE, alpha_for
from .data.blocks import Block, Kept
from .data.hidden import choose_hidden, hidden_cells, hide
from .data.lines import ROWS, fetch
from .data.pilot import Sample, pilot_sample
from .data.scaling import Scaling, as_it_is
from .history import History, Watchers
from .loop import matrix_completion
from .settings import Settings
from .steps.complete import complete
from .steps.filter import filter_lines
from .trial import Trial

# A fit is overconfident if its error, or its own unweighted residual, is this many times its noise.
OVERCONFIDENT = 2.0
# So many standard errors make a gain likely, or clear.
LIKELY, CLEAR = 1.0, 2.0
# Row and column means, and how far to shrink them, have settled after so many sweeps.
BASELINE_SWEEPS = 3
# The thinnest sample determines no more directions. Near that limit a fit is slow.
MAX_PILOT_RANK = BLOCK_CELLS_PER_COLUMN // CELLS_PER_UNKNOWN

Fitter = Callable[[Settings], Trial]


def checked_trial(
    raw: Blocks[RawBlock],
    scaling: Scaling,
    settings: Settings,
    rng: np.random.Generator,
    watchers: Watchers,
    side: SideFeatures | None,
) -> tuple[Trial, Check | None]:
    """The fit that does best on the hidden cells. It may have had to take them back already."""
    blocks = raw.map(hide, scaling.units, choose_hidden(raw, settings.max_iter, rng))
    check, sample = _check(blocks, scaling), pilot_sample(blocks, scaling, rng)
    pilot = _pilot(blocks, sample, scaling, settings, rng, side) if sample else None

    def fitted(settings: Settings) -> Trial:
        trial = Trial(blocks, scaling, settings, rng, History(watchers), side, check)
        if sample and pilot:
            trial.take_over(pilot, sample.is_ample)
        else:
            trial.fit_offsets()
        return matrix_completion(trial)

    has_spikes = scaling.largest > SPIKE and not (check and check.has_tail)
    plain = replace(settings, weighted=False, expects_outliers=has_spikes)
    trial = fitted(plain if pilot and not pilot.state.weighted else settings)
    is_settled = trial.rounds.stop in (Stop.EXACT, Stop.DIVERGED) or not trial.state.weighted
    if trial.watch.check and not is_settled:
        # A large matrix leaves the plain rivals to its pilot.
        trial = _best(trial, trial.watch.check, None if pilot else plain, fitted)
    return trial, check


def _check(blocks: Blocks[Block], scaling: Scaling) -> Check | None:
    if len((hidden := hidden_cells(blocks)).values) == 0:
        return None
    state = State.start(scaling, center=True, weighted=False)
    for _ in range(BASELINE_SWEEPS):
        state = (sweep := complete(blocks, state)).state
    return Check.of(hidden, sweep.errors)


def _pilot(
    blocks: Blocks[Block],
    sample: Sample,
    scaling: Scaling,
    settings: Settings,
    rng: np.random.Generator,
    side: SideFeatures | None,
) -> Trial | None:
    """A fit to some rows, unless it finds a seam: a few rows may be all that holds one."""
    cells = fetch(blocks, ROWS, sample.rows)
    side = side and side._replace(rows=side.rows[sample.rows])
    if not sample.is_ample:
        rank = MAX_PILOT_RANK if settings.rank is None else min(settings.rank, MAX_PILOT_RANK)
        settings = replace(settings, use_pattern=False, rank=rank)
    raw, scaling = LocalBlocks.from_cells(cells), as_it_is(cells, scaling)
    pilot, _ = checked_trial(raw, scaling, settings, rng, Watchers(), side)
    return None if pilot.state.has_seams or pilot.rounds.stop is Stop.DIVERGED else pilot


def _best(first: Trial, check: Check, plain: Settings | None, fitted: Fitter) -> Trial:
    """The plain rivals cost a second fit, so they are spared where nothing is amiss."""
    errors, excess, held = first.sweep.errors, first.watch.error / first.state.noise, first
    # A floor far above the noise would prune directions for good, and the error may only be that
    # of short lines. A weak fit is to start again, which a floor rules out.
    if 1 < excess <= OVERCONFIDENT and not first.state.point_estimates and first.sweeps_left > 0:
        held = first.with_floor()
    gains = (errors**2 - held.sweep.errors**2)[check.usual(errors, first.last_set_aside.kept)]
    best = held if standard_errors(gains) > CLEAR and not held.is_weak(check) else first

    gains_little = check.gains_little(best.sweep.errors)
    is_amiss = (
        excess > OVERCONFIDENT
        or held.sweep.excused > 1
        or check.has_tail
        or not check.usual(errors).all()
        or (gains_little and best.is_weak(check))
    )
    if plain and is_amiss:
        rival = _plain(plain, check, fitted)
        has_little_to_lose = gains_little and max(first.sweep.excused, held.sweep.excused) > 1
        if _wins(rival, best, check, LIKELY if has_little_to_lose else BEYOND_CHANCE, fitted):
            return rival
    if gains_little and best.sweep.excused > OVERCONFIDENT:  # its noise would go on falling
        best.watch = Watch(check, has_floor=True, error=best.state.noise)
    return best


def _plain(settings: Settings, check: Check, fitted: Fitter) -> Trial:
    """With factors only if they show their worth beside the offsets."""
    plain = fitted(settings)
    if plain.watch.check and plain.state.rank and check.gains_little(plain.sweep.errors):
        offsets = fitted(replace(settings, rank=0))
        gains = check.losses(offsets.sweep.errors) - check.losses(plain.sweep.errors)
        if standard_errors(gains) < CLEAR:
            return offsets
    return plain


def _wins(plain: Trial, first: Trial, check: Check, needed: float, fitted: Fitter) -> bool:
    """If garbage beyond `alpha` may have spoilt the first fit, one with room has to lose too."""
    if plain.watch.check is None:
        return False
    evidence, sound = _evidence(plain, first, check)
    unsound = 1 - min(lines.mean() for lines in sound)
    if evidence > needed and 0 < first.settings.alpha < unsound:
        roomy = fitted(replace(first.settings, alpha=alpha_for(unsound), partial=True))
        return bool(roomy.watch.check) and _evidence(plain, roomy, check)[0] > -BEYOND_CHANCE
    return evidence > needed


def _evidence(plain: Trial, other: Trial, check: Check) -> tuple[float, Kept]:
    """For the plain fit, as a sum of standard errors; and the lines that the other finds sound.

    The gain is counted over all lines, and again over those that the other's factors explain, since
    no fit can predict garbage. The other's bias counts too: weights pull skewed values to the mode.
    """
    residuals, (rows, columns, _) = other.residuals(), check.hidden
    errors, sound = residuals.hidden_errors(), filter_lines(residuals, 1 / 2, MISFIT)
    gains = check.losses(errors) - check.losses(plain.sweep.errors)
    bias = standard_errors(check.bounded(errors)[check.usual(errors, other.last_set_aside.kept)])
    explained = gains[sound.rows[rows] & sound.columns[columns] & (other.state.rank > 0)]
    evidence = standard_errors(gains) + standard_errors(explained) + abs(bias)
    if standard_errors(explained) > -BEYOND_CHANCE:  # a bias outweighs a gain that may be chance
        evidence = max(evidence, abs(bias) - LIKELY)
    return evidence, sound

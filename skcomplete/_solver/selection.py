"""Let hidden cells choose how a matrix is fitted.

The first fit learns its noise from its own residuals, and weighs down what does not fit. That suits
most data, but where it does not, its residuals look better than ever. So it has two rivals, which
hold the noise at their error on the hidden cells: itself, and a plain fit.
"""

from dataclasses import replace

import numpy as np

from .._kernels.blocks import Blocks, LocalBlocks, RawBlock
from .._lowrank.units import TINY
from .bayes.pattern import SideFeatures
from .data.baseline import baseline_errors
from .data.hidden import n_to_hide, prepare
from .data.lines import ROWS, fetch
from .data.pilot import MAX_PILOT_RANK, pilot_sample
from .data.scaling import Scaling, as_it_is
from .fit import NEGLIGIBLE_NOISE, Fit, Stop
from .loop import from_columns, matrix_completion, offsets
from .problem import BEYOND_CHANCE, CLEAR, Check, Problem, Progress, standard_errors
from .settings import Settings
from .steps.fix import fix
from .steps.rank import NOISY, SLOW, TRIAL_RANK
from .structured.mask import StructureTest

# A fit is overconfident if its error on the hidden cells is this many times its noise.
OVERCONFIDENT = 2.0
# A plain fit takes every line to be at least this noisy, in squares of the data's reach. Given a
# tail it takes the second.
PLAIN_VARIANCE, NO_LIMIT = 8.0, 1 / TINY
# When fits are compared, no error counts as more than so many reaches.
MAX_MISS = 4.0


def checked(
    raw: Blocks[RawBlock],
    scaling: Scaling,
    rng: np.random.Generator,
    progress: Progress,
    side: SideFeatures | None,
) -> Problem:
    """The problem with some cells hidden, if it can spare any."""
    blocks, hidden = prepare(raw, scaling.units, n_to_hide(raw.size, progress.sweeps_left), rng)
    problem = Problem(raw, blocks, scaling, rng, progress, side, StructureTest(raw, scaling, rng))
    if len(hidden.values) == 0:
        return problem
    errors = baseline_errors(blocks, hidden) if scaling.center else hidden.values
    return replace(problem, check=Check(hidden, errors))


def chosen(problem: Problem, settings: Settings, check: Check) -> tuple[Settings, Fit]:
    """The fit that does best on the hidden cells, with its settings."""
    if problem.scaling.is_mostly_one_value:  # weights would explain away all that differs from it
        return _plain(problem, settings, check, _has_tail(problem, check, check.hidden.values))
    best = settings, (first := _fitted(problem, settings))
    if first.is_starved or first.stop in (Stop.STRUCTURED, Stop.DIVERGED, Stop.MAX_ITER):
        return best
    # A floor far above the noise would prune directions for good, and the error may only be that
    # of short lines. A weak fit is to start again, which a floor rules out.
    if 1 < first.error / first.noise <= OVERCONFIDENT and not first.point_estimates:
        floored = replace(settings, has_floor=True)
        few = _share(problem, floored, first.n_sweeps)
        few = replace(few, max_iter=0) if first.is_large else few  # then one sweep decides
        held = fix(problem, few, replace(first, noise=first.error))
        if check.gain(first, held) > CLEAR and not is_weak(held, check):
            best = floored, held
    errors, share_left, reach = first.errors, check.share_left(first), problem.scaling.reach
    is_overconfident = np.mean(errors**2) > max(OVERCONFIDENT * first.noise, NEGLIGIBLE_NOISE)
    is_biased = share_left > NOISY and abs(standard_errors(errors)) > CLEAR
    has_tail = share_left > NOISY and _has_tail(problem, check, errors)
    if not (is_overconfident or is_biased or has_tail or share_left > 1):
        return best
    plain = _plain(problem, settings, check, has_tail)
    # Weights pull skewed values to the mode, so given a tail or a bias they must prove their worth.
    needed = -BEYOND_CHANCE if has_tail else -CLEAR if is_biased else CLEAR
    losses = np.array([fit.errors**2 for _, fit in (best, plain)])
    if has_tail:  # a slight gain is not worth the bias
        losses[1] *= 1 - SLOW
    else:  # no fit predicts spikes or garbage, so those must not decide
        losses = np.minimum(losses * check.weights(first)[0], (MAX_MISS * reach) ** 2)
    return plain if standard_errors(losses[0] - losses[1]) > needed else best


def _has_tail(problem: Problem, check: Check, errors: np.ndarray) -> bool:
    """Whether row and column means foresee where far errors fall, and those point outwards.

    So it is in counts. Spikes fall anywhere, and on a bounded scale far errors point inwards.
    """
    levels = check.hidden.values - check.baseline_errors
    far = np.abs(errors) > 2 * problem.scaling.reach
    sides = np.sign(levels[far] - np.median(levels))
    outwards = standard_errors(sides * np.sign(errors[far]))
    return abs(standard_errors(sides)) > 2 * CLEAR and outwards > CLEAR


def _plain(
    problem: Problem, settings: Settings, check: Check, has_tail: bool
) -> tuple[Settings, Fit]:
    """It takes a tail as it is, and keeps its factors only if they show their worth."""
    variance = NO_LIMIT if has_tail else PLAIN_VARIANCE * problem.scaling.reach**2
    settings = replace(settings, plain_variance=variance, has_floor=True)
    fit, alone = _fitted(problem, settings), offsets(problem, _share(problem, settings))
    worth = standard_errors((check.baseline_errors**2 - fit.errors**2) * check.weights(fit).prod(0))
    does_harm = (1 - SLOW) * (fit.errors @ fit.errors) > alone.errors @ alone.errors
    does_harm &= has_tail or problem.scaling.is_mostly_one_value  # else far errors are spikes
    return settings, alone if does_harm or worth < (BEYOND_CHANCE if has_tail else CLEAR) else fit


def is_weak(fit: Fit, check: Check) -> bool:
    """Whether much is left to explain, and most directions were pruned. More cells may help."""
    return 2 * fit.rank < TRIAL_RANK and check.share_left(fit) > NOISY


def _fitted(problem: Problem, settings: Settings) -> Fit:
    settings = _share(problem, settings)
    return matrix_completion(problem, settings, _start(problem, settings))


def _share(problem: Problem, settings: Settings, n_done: int = 0) -> Settings:
    """Each fit with cells hidden may take half of the sweeps that are left."""
    return replace(settings, max_iter=n_done + problem.progress.sweeps_left // 2)


def _start(problem: Problem, settings: Settings) -> Fit:
    """Offsets, or for a large matrix a fit to some rows, unless that finds a weak link.

    Only an ample sample speaks for the whole on faint directions and on the pattern.
    """
    if (sample := pilot_sample(problem.blocks, problem.scaling, problem.rng)) is None:
        return offsets(problem, settings)
    rows, is_ample = sample
    cells, side, own = fetch(problem.blocks, ROWS, rows), problem.side, settings
    if not is_ample:
        own = replace(own, use_pattern=False, rank=min(own.rank or MAX_PILOT_RANK, MAX_PILOT_RANK))
    raw, side = LocalBlocks.from_cells(cells), side and side._replace(rows=side.rows[rows])
    scaling = as_it_is(cells, problem.scaling)
    small = checked(raw, scaling, problem.rng, Progress(own.max_iter), side)
    pilot = matrix_completion(small, own, offsets(small, own))
    if pilot.stop in (Stop.STRUCTURED, Stop.DIVERGED):
        return offsets(problem, settings)
    fit = replace(pilot, search=pilot.search._replace(sought_at=np.inf), history=(), is_slow=False)
    return from_columns(problem, settings, fit).with_step("descent")

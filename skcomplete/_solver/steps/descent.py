"""Descent (Algorithm 2): find the directions that stand out of the weighted residual.

The residual is split into a "short" part, a few singular directions, and a "flat" rest.
The same residual with random signs has no short part, so it shows the flat level.
"""

from dataclasses import replace

import numpy as np

from ..._kernels.cells import Cells
from ..._lowrank.frozen import Frozen
from ..._lowrank.outliers import GROSS
from ..._lowrank.units import MIN_RESIDUAL, TINY
from ..bayes.pattern import find_pattern, with_pattern
from ..data.blocks import Block
from ..fit import Fit
from ..problem import Problem
from ..settings import MAX_AUTO_RANK, Settings, draw_seed
from .power import Operator, Part, count_scales, power, times
from .rank import MIN_TOL, TRIAL_RANK, Directions, grow, is_worth_seeking, search_level

# How far a squared singular value must exceed the flat level, which is itself random.
MARGIN = 1.15
# Residuals are clipped at this many typical sizes, so that no single cell makes a direction.
CLIP = 5.0
# Candidates that Power finds at once fill vectors of this width.
WIDTH = 16


def descent(problem: Problem, settings: Settings, fit: Fit) -> Fit:
    """If the model grows, by directions or by the pattern prior, its search is of age 0."""
    if fit.residual <= max(settings.tol, MIN_TOL):
        return fit
    shorter_side = min(fit.scaling.n_rows, int(np.count_nonzero(fit.scaling.counts)))
    asked = MAX_AUTO_RANK if settings.rank is None else settings.rank
    room, before = min(asked, shorter_side - fit.center) - fit.rank, fit
    if room > 0 and is_worth_seeking(fit, asked):
        fit = _grown(problem, fit, asked, room)
    if fit.rank > before.rank:
        if problem.progress.on_growth is not None:
            problem.progress.on_growth(fit.rank)
        fit = fit.with_step("descent")
    # The pattern only helps a fit that noise leaves uncertain.
    has_met_noise = fit.search.filled_at < np.inf or (room <= 0 and not fit.point_estimates)
    if has_met_noise and settings.use_pattern and not fit.pattern and not fit.links:
        fit = _with_pattern(problem, fit)
    return fit


def _grown(problem: Problem, fit: Fit, asked: int, room: int) -> Fit:
    """Weights excuse the lines that lack a direction, so Descent also looks without them.

    It looks only so while the other lines still converge, since their error would pass for
    directions. If it finds one that way, all lines start level again.
    """
    found = _directions(problem, fit, room) if fit.is_slow else None
    if not (found and found.n_short) and fit.misfit > max(2 * fit.residual**2, MIN_RESIDUAL**2):
        level = _levelled(fit)
        if (unweighted := _directions(problem, level, room)).n_short:
            search = fit.search._replace(sought_at=min(fit.search.sought_at, search_level(fit)))
            return grow(replace(level, search=search, is_slow=False), unweighted, asked, room)
    return grow(fit, found, asked, room) if found else fit


def _levelled(fit: Fit) -> Fit:
    """Only lines that miss by more than the signal keep a weight, or garbage would take over."""
    signal = fit.energies.sum() + fit.noise
    weights = [
        signal / np.maximum(s.energies / np.maximum(s.n_sound, 1), signal) for s in fit.sides
    ]
    energies = (own * side.energies for own, side in zip(weights, fit.sides, strict=True))
    level = fit.with_sides(weights=weights, energies=energies)
    limit = max(fit.limit, GROSS * level.misfit)
    return replace(level, residual=level.misfit**0.5, noise=level.misfit, limit=limit, error=np.inf)


def _directions(problem: Problem, fit: Fit, room: int) -> Directions:
    """While all candidates stand out, look at more, unless regions have directions of their own."""
    (rows, columns), rng = fit.sides, problem.rng
    given = np.sqrt(rows.weights) / fit.residual, count_scales(rows.counts), fit.outliers
    blocks = fit.blocks.map(_standardised, fit.plain_columns(columns.weights), *given)
    operator = Operator(blocks, count_scales(columns.counts), -CLIP, CLIP)

    width = WIDTH if min(room, TRIAL_RANK - fit.rank) < WIDTH else 2 * WIDTH
    values, vectors = power(operator, width, rng)
    flat = power(replace(operator, salt=1 + draw_seed(rng)), WIDTH, rng).values.max(initial=0)
    # The fit has pressed the residual into fewer dimensions than the random signs spread it over.
    flat /= 1 - (fit.rank + fit.center) / min(fit.blocks.shape) / 2
    while (n_short := int(np.sum(values > MARGIN * flat))) == width and width < room:
        if problem.structure and problem.structure.has_regions():
            break
        width = min(3 * width, WIDTH * (room // WIDTH + 1))
        values, vectors = power(operator, width, rng)

    factors, n_cells = vectors * operator.column_scales[:, None], columns.counts.sum()
    factors /= np.sqrt(columns.counts @ factors**2 / n_cells)
    along, lengths = blocks.sum(_step_sums, factors.astype(np.float32))
    # The least-squares step along a direction explains this much.
    shares = along**2 / np.maximum(lengths, TINY) / n_cells
    by_chance = float(np.sum(flat * (shares / values)[: min(n_short, room)]))
    return Directions(factors / np.sqrt(columns.weights)[:, None], shares, n_short, by_chance)


def _standardised(
    block: Block, columns: Frozen, factors: np.ndarray, row_scales: np.ndarray, outliers: Cells
) -> Part:
    cells, span = block.cells, block.span
    values = columns.design.residuals(cells, block.means)
    values *= np.repeat(factors[span].astype(np.float32), cells.counts)
    if len(weights := cells.weights_from(outliers.span(span))):
        values *= np.sqrt(weights)
    return Part(cells, values, row_scales[span].copy())


def _step_sums(part: Part, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each direction D = u v', the sums of ``D * residual`` and ``D * D`` over the cells."""
    if factors.shape[1] == 0:
        return np.zeros(0), np.zeros(0)
    projected = times(part, factors, -CLIP, CLIP).astype(np.float64)
    reach = times(part, factors**2, 1, 1) * part.row_scales[:, None]
    return np.sum(projected**2, axis=0), np.sum(projected**2 * reach, axis=0)


def _with_pattern(problem: Problem, fit: Fit) -> Fit:
    pattern, features = find_pattern(fit.blocks, fit.scaling.counts, problem.rng)
    priors = [side.prior.with_features(features.shape[1]) for side in fit.sides]
    fit = fit.with_blocks(fit.blocks.map(with_pattern, pattern)).with_sides(prior=priors)
    search = fit.search._replace(age=0) if fit.stop else fit.search
    features = np.hstack([fit.features, features])
    return replace(fit, features=features, pattern=pattern, search=search)

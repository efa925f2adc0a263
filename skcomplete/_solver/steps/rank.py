"""The rank: how many of Descent's directions to take, and which to prune after a sweep.

The flat level says which directions are safe to add, not where to stop: ratings gain from
many that lie below it. So those are taken on trial, and pruned if Complete cannot use them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._lowrank.packing import packed_size
from ..axes import principal_axes, rotate
from ..data.blocks import Block
from ..fit import Fit
from ..settings import Settings

# Residuals this small are rounding, whatever `tol` asks.
MIN_TOL = 1e-14
# Progress is slow when it lowers a variance by less than this share.
SLOW = 0.02
# The residual is mostly noise if the directions that stand out explain less than this.
NOISY = 0.25
# It is then filled with trial factors up to this rank, and again at this share of that noise.
TRIAL_RANK, FILL_AGAIN = 27, 0.1
# In between, and where all directions so far are far above the noise, one more is tried whenever
# the noise has fallen to this share.
PROBE_AGAIN = 0.7
# New directions are believed to explain at most this share of the noise.
MAX_EXPLAINED = 0.75
# The edge of the noise bulk: fitting noise alone can give a direction about 0.6 of the noise
# energy, which is this times the default `beta`. A new one has a burn-in to grow past that.
BULK_EDGE, BURN_IN = 6.0, 5
# Real data fades into the noise, and its faint directions are worth keeping. Where the
# spectrum drops by this factor, to the edge or to twice the faint ones, those only fit noise.
GAP = 10.0
# Left to itself, the basis can drift until it overflows. It is reset after this many sweeps.
SWEEPS_PER_ROTATION = 20


class Directions(NamedTuple):
    """Descent's candidates, the strongest first."""

    factors: np.ndarray  # columns by candidates, of weighted mean square 1
    shares: np.ndarray  # of the residual's energy, that each would explain
    n_short: int  # how many stand out
    by_chance: float = 0.0  # the share that as many would explain of a flat residual


def is_worth_seeking(fit: Fit, asked: int) -> bool:
    return not _has_stalled(fit) or _may_fill(fit, asked) or _may_probe(fit)


def grow(fit: Fit, found: Directions, asked: int, room: int) -> Fit:
    """Append the directions that stand out, and others on trial if the data has proved noisy."""
    search, noise, n_new, is_filled = fit.search, fit.noise, found.n_short, False
    explained = float(found.shares[: min(n_new, room)].sum())
    # Near the sampling limit chance explains much, so it counts only where sweeps are dear.
    if fit.is_slow and (explained - found.by_chance * fit.is_large < NOISY or _has_stalled(fit)):
        if is_filled := _may_fill(fit, asked):
            search = search._replace(filled_at=noise, probed_at=noise)
            n_new = max(n_new, TRIAL_RANK - fit.rank, 1)
        elif _may_probe(fit):
            search, n_new = search._replace(probed_at=noise), max(n_new, 1)
    n_new = min(n_new, room, len(found.shares))
    # Where nothing was found, a little less noise would show nothing either.
    level = search_level(fit) * (1 if n_new else PROBE_AGAIN)
    search = search._replace(sought_at=min(search.sought_at, level))
    if n_new == 0:
        return replace(fit, search=search)
    variances = found.shares[:n_new] * fit.residual**2, np.ones(n_new)
    priors = [s.prior.with_directions(own) for s, own in zip(fit.sides, variances, strict=True)]
    columns = replace(fit.columns, means=np.hstack([fit.columns.means, found.factors[:, :n_new]]))
    if (covariances := fit.covariances) is not None:
        n_entries = packed_size(fit.rank + 1 + n_new) - covariances.shape[1]
        covariances = np.pad(covariances, ((0, 0), (0, n_entries)))
    noise *= 1 - min(explained, MAX_EXPLAINED)
    fit = replace(fit, blocks=fit.blocks.map(_widened, n_new), columns=columns, noise=noise)
    search = search._replace(is_filled=is_filled, age=0)
    return replace(fit.with_sides(prior=priors), covariances=covariances, search=search)


def _widened(block: Block, n_new: int) -> Block:
    return replace(block, means=np.pad(block.means, ((0, 0), (0, n_new))))


def prune(settings: Settings, fit: Fit) -> tuple[Fit, bool]:
    """Complete's truncated SVD. Returns the same record unless the axes change.

    Also tells whether the rank is stable: nothing was cut, and nothing is in its burn-in.
    """
    if fit.rank == 0:
        return fit, True
    axes, edge = principal_axes(fit), BULK_EDGE * settings.beta * fit.noise_energy
    kept = axes.energies > max(settings.beta**2 * fit.noise_energy, settings.tol**2)
    clear, burnt_in = axes.energies > edge, fit.search.age >= BURN_IN
    bulk = axes.energies[~clear].max(initial=0)
    if burnt_in and GAP * min(edge, 2 * bulk) < axes.energies[clear].min(initial=np.inf) < np.inf:
        kept &= clear
    is_stable = bool(kept.all() and (burnt_in or clear.all()))
    if kept.all() and fit.search.age % SWEEPS_PER_ROTATION:
        return fit, is_stable
    return rotate(fit, axes, kept), is_stable


def search_level(fit: Fit) -> float:
    """Falls with the noise, and with the misfit of the lines that weights excuse."""
    return float(np.sqrt(fit.noise * fit.misfit))


def _has_stalled(fit: Fit) -> bool:
    """Whether there has been no more than slow progress since directions were last sought."""
    return search_level(fit) > (1 - SLOW) * fit.search.sought_at


def _may_fill(fit: Fit, asked: int) -> bool:
    """Near the sampling limit, true directions are pruned while the noise is still high.

    A given rank suggests that there are more, so it is filled in place of each probe.
    """
    share = PROBE_AGAIN if asked <= TRIAL_RANK else FILL_AGAIN
    return fit.noise < share * fit.search.filled_at and not fit.point_estimates


def _may_probe(fit: Fit) -> bool:
    return fit.noise < PROBE_AGAIN * fit.search.probed_at

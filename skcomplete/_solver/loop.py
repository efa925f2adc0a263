"""The outer loop: Descent and Fix in turn, until neither has more to do."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._kernels.threads import serial_blas
from .aggregate import aggregate
from .blocks import Blocks
from .complete import Sweep, complete
from .descent import Directions, descent
from .filter import Kept
from .finish import finish
from .fix import Step, choose_anchors, fix
from .model import Model, Rows
from .pattern import Pattern, find_pattern, with_features
from .residuals import Residuals
from .scaling import Scaling, choose_scaling, prepare
from .settings import MOST_AUTO_RANK, OFFERED_RANK, Settings
from .sparsify import HUGE, anchored_block, without_spikes
from .state import State
from .truncate import truncate

# Sweeps that fit offsets and weights before any direction is sought.
FIRST_SWEEPS = 2
# Residuals this small are rounding, whatever `tol` asks.
ROUNDING = 1e-14
# Fix hands back to Descent when a sweep lowers the noise variance by less than this...
SLOW = 0.02
# ...and a fit has settled when it moves the cells by less than this share of that variance.
SETTLED = 2e-5
# It also has after this many sweeps that together did not lower the variance by SLOW.
PATIENCE = 30
# The residual is mostly noise if the directions that stand out explain less than this.
NOISY = 0.25
# Directions are offered on trial again once the noise variance is this much lower.
OFFER_AGAIN = 0.1
# In between, and where all directions so far are far above the noise, a few are tried.
PROBE_AGAIN, PROBED_RANK = 0.7, 2
# The least share of the noise that a direction on trial starts with.
TRIAL_SHARE = 0.01


@dataclass(frozen=True)
class Solution:
    model: Model
    rows: Rows
    row_support: np.ndarray
    converged: bool
    residual: float
    n_sweeps: int
    history: list[dict[str, Any]]


def solve(
    raw: Blocks, settings: Settings, on_sweep: Callable[[float], None] | None = None
) -> Solution:
    """Fit a model to the observed cells."""
    with serial_blas:
        scaling = choose_scaling(raw, settings)
        blocks = raw.map(prepare, scaling.centres, scaling.scales)
        solutions = []
        for number in range(settings.n_trials):
            trial = _Trial(blocks, scaling, settings, number, on_sweep)
            converged = trial.run()
            fitted = finish(raw, trial.closing_sweep(), trial.pattern, scaling, settings)
            residual = trial.sweep.residual
            solutions.append(Solution(*fitted, converged, residual, trial.n_sweeps, trial.history))
        if len(solutions) == 1:
            return solutions[0]
        candidates = [s.model.factorization(s.rows) for s in solutions]
        return solutions[aggregate(candidates, [s.residual for s in solutions])]


class _Trial:
    """One fit, from its own random start."""

    def __init__(
        self,
        blocks: Blocks,
        scaling: Scaling,
        settings: Settings,
        number: int,
        on_sweep: Callable[[float], None] | None,
    ) -> None:
        self.blocks = self.anchored = blocks
        self.settings, self.on_sweep = settings, on_sweep
        self.rng = np.random.default_rng([settings.seed, number])
        sides = scaling.n_rows, int(np.count_nonzero(scaling.counts))
        self.most_rank = min(settings.rank or MOST_AUTO_RANK, min(sides) - settings.center)
        self.tol = max(settings.tol, ROUNDING)
        self.state = State.start(scaling, settings.center)
        if scaling.largest > HUGE:
            self.anchored = without_spikes(blocks, scaling.counts)
        for _ in range(FIRST_SWEEPS):
            self.sweep = complete(self.anchored, self.state)
            self.state = self.sweep.state
        self.pattern: Pattern | None = None
        self.offered_at = self.probed_at = self.grown_at = np.inf
        self.n_sweeps = 0
        self.history: list[dict[str, Any]] = []

    def run(self) -> bool:
        """Return whether the fit converged."""
        settled, n_idle = False, 0
        while self.n_sweeps < self.settings.max_iter:
            residuals = Residuals.of(self.blocks, self.state, int(self.rng.integers(2**31)))
            anchors = choose_anchors(residuals, self.state, self.settings, self.rng)
            grew = self.descend(residuals)
            aside = [int(np.count_nonzero(~side)) for side in anchors]
            n_idle = 0 if grew else n_idle + 1
            if settled and not grew and (n_idle > 2 or not (sum(aside) or residuals.n_ignored)):
                return True
            self.anchor(residuals, anchors)
            del residuals
            settled = self.fix(aside, until_settled=not grew or self.grown_at == self.offered_at)
            if self.sweep.residual <= self.tol:
                return True
        return settled

    def descend(self, residuals: Residuals) -> bool:
        """Add the directions that stand out, and on noisy data more on trial."""
        state, room = self.state, self.most_rank - self.state.rank
        may_offer = state.noise < OFFER_AGAIN * self.offered_at and not state.sharp
        may_probe = state.noise < PROBE_AGAIN * self.probed_at
        # Directions that were added and pruned again must not be added for ever.
        stalled = state.noise > (1 - SLOW) * self.grown_at and not (may_offer or may_probe)
        if state.noise <= self.tol**2 or stalled:
            return False
        found = None
        if room > 0:
            wanted = min(room, max(OFFERED_RANK - state.rank, 12))
            found = descent(residuals, self.settings.alpha, 16 if wanted <= 12 else 32, self.rng)
        n_new = min(found.n_short, room) if found else 0
        noisy = found is None or found.shares[: found.n_short].sum() < NOISY
        offered = noisy and may_offer and (room > 0 or self.pattern is None)
        if offered:
            self.offered_at = self.probed_at = state.noise
            n_new = max(n_new, min(room, OFFERED_RANK - state.rank))
            if self.settings.use_pattern and self.pattern is None:
                self.add_pattern(residuals)
        elif noisy and may_probe and room > 0:
            self.probed_at = state.noise
            n_new = max(n_new, min(room, PROBED_RANK))
        elif n_new == 0:
            return False
        self.grown_at = state.noise
        if found is not None:
            self.add_directions(found, n_new, residuals.scale)
            self.record("descent", found.rows_set_aside, found.columns_set_aside)
        return True

    def add_directions(self, found: Directions, n_new: int, scale: float) -> None:
        energies = np.maximum(found.shares[:n_new], TRIAL_SHARE) * scale**2
        explained = min(float(found.shares[: min(n_new, found.n_short)].sum()), 0.75)
        state = self.state.with_directions(found.factors[:, :n_new], energies)
        self.state = replace(state, noise=state.noise * (1 - explained))

    def add_pattern(self, residuals: Residuals) -> None:
        state, row_counts = self.state, residuals.rows.counts
        self.pattern, features = find_pattern(self.blocks, row_counts, state.counts, self.rng)
        self.blocks = self.blocks.map(with_features, self.pattern)
        n_new = features.shape[1] - 1
        self.state = replace(
            state,
            features=features,
            row_prior=state.row_prior.with_features(n_new, int(np.sum(row_counts > 0))),
            column_prior=state.column_prior.with_features(n_new, int(np.sum(state.counts > 0))),
        )

    def anchor(self, residuals: Residuals, anchors: Kept) -> None:
        self.state = replace(self.state, anchors=anchors.columns & (self.state.counts > 0))
        self.anchored = self.blocks
        if residuals.n_ignored or not all(side.all() for side in anchors):
            self.anchored = self.blocks.map(anchored_block, residuals.ignored(), anchors)

    def fix(self, aside: list[int], until_settled: bool) -> bool:
        """Sweep until progress slows; return whether the fit has settled."""
        steps = fix(self.anchored, self.state, self.settings.beta)
        lowest, lowered_at = np.inf, 0
        for n_made, step in enumerate(steps, start=1):
            self.sweep, self.state = step.sweep, step.sweep.state
            self.n_sweeps += 1
            self.record("fix", *aside)
            if self.on_sweep is not None:
                self.on_sweep(self.sweep.residual)
            exact = min(self.sweep.residual, 100 * np.sqrt(self.state.noise)) <= self.tol
            if self.state.noise < (1 - SLOW) * lowest:
                lowest, lowered_at = self.state.noise, n_made
            slow = n_made >= 3 and step.progress < SLOW
            settled = (
                exact
                or (slow and step.movement < SETTLED and not step.dying)
                or self.at_rounding(step)
                or n_made - lowered_at >= PATIENCE
            )
            if settled or (slow and not until_settled) or self.n_sweeps == self.settings.max_iter:
                break
        return settled

    def at_rounding(self, step: Step) -> bool:
        return step.progress < SLOW and self.state.noise < ROUNDING**2

    def closing_sweep(self) -> Sweep:
        """The last sweep, with the columns' covariances."""
        if self.state.covariances is None:
            return complete(self.anchored, truncate(self.state, -1.0, True)[0], invert=True)
        return self.sweep

    def record(self, step: str, rows_set_aside: int, columns_set_aside: int) -> None:
        self.history.append(
            {
                "step": step,
                "sweep": self.n_sweeps,
                "rank": self.state.rank,
                "residual": self.sweep.residual,
                "rows_set_aside": rows_set_aside,
                "columns_set_aside": columns_set_aside,
            }
        )

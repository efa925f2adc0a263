"""One fit from one random start: what it has so far, and the steps that change that."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace

import numpy as np

from .._kernels.blocks import Blocks
from .._kernels.cells import Cells
from .bayes.axes import on_principal_axes
from .bayes.pattern import Pattern, find_pattern, with_features
from .bayes.side import SideFeatures, with_row_features, without_features
from .bayes.state import State
from .control.convergence import MIN_TOL, Monitor, Rounds, Stop
from .control.held_out import Check, Watch
from .control.rank import NOISY, Rank
from .control.residuals import Residuals
from .control.set_aside import SetAside, without_spikes
from .data.blocks import Block, Kept
from .data.hidden import restore
from .data.scaling import Scaling
from .finish import Conclusion
from .history import History
from .settings import MAX_AUTO_RANK, OFFERED_RANK, Settings
from .steps.complete import complete, with_covariances
from .steps.descent import descent
from .steps.fix import choose_anchors, fix
from .steps.gauss_newton import suits
from .structured.core import CoreFit
from .structured.joint import is_exact, joint_draws
from .structured.mask import Lookout, components
from .structured.start import Start, grown_start, within_pieces

# Sweeps that fit offsets and weights before any direction is sought.
FIRST_SWEEPS = 2


class Trial:
    def __init__(
        self,
        blocks: Blocks[Block],
        scaling: Scaling,
        settings: Settings,
        rng: np.random.Generator,
        history: History,
        side: SideFeatures | None = None,
        check: Check | None = None,
    ) -> None:
        self.blocks, self.settings, self.rng, self.history = blocks, settings, rng, history
        shorter_side = min(scaling.n_rows, int(np.count_nonzero(scaling.counts)))
        asked = MAX_AUTO_RANK if settings.rank is None else settings.rank
        max_rank = min(asked, shorter_side - settings.center)
        is_given = asked <= OFFERED_RANK
        self.rank = Rank(max_rank, settings.beta, settings.tol, is_given)
        self.scaling = scaling
        self.pattern: Pattern | None = None
        is_plain = check is not None and not settings.weighted  # a core has no hidden cells
        self.watch = Watch(check, is_plain, has_floor=is_plain)
        self.lookout = None if settings.is_core else Lookout(blocks, scaling, rng)
        self.start: Start | None = None
        self.last_set_aside = SetAside(Kept.everything(blocks.shape), {})

        self.side = side
        self._start_blank()

    def _start_blank(self) -> None:
        """At rank 0, with no features but the caller's."""
        settings, side = self.settings, self.side
        self.state = State.start(self.scaling, settings.center, settings.weighted)
        self.row_features = None if side is None else side.rows
        if side is not None:
            self.state = side.enter(self.state)
            self.blocks = self.blocks.map(with_row_features, side.rows)
        self.anchored, n_spikes = without_spikes(
            self.blocks, self.scaling, settings.deletes_outliers
        )
        self.rounds = Rounds(had_everything=n_spikes == 0)

    @property
    def sweeps_left(self) -> int:
        """Half of them are kept for when the hidden cells are back."""
        return self.settings.max_iter // (2 if self.watch.check else 1) - self.history.n_sweeps

    def may_gain(self) -> bool:
        """False if it is plain, without a look at the residuals, that another round is futile."""
        may_choose_anew = self.rounds.anchors_are_stale and not self.watch.check
        return self.rounds.stop is Stop.SLOW or may_choose_anew or self.rank.width(self.state) > 0

    def fit_offsets(self) -> None:
        """The usual way to start; the other is `take_over`."""
        for _ in range(FIRST_SWEEPS):
            self.sweep = complete(self.anchored, self.state)
            self.state = self.sweep.state

    def take_over(self, pilot: "Trial", is_ample: bool) -> None:
        """Go on from a fit to a sample of the rows. Descent may find more in all of them.

        Only an ample sample speaks for the whole on faint directions and on the pattern.
        """
        own = {name: getattr(self.state, name) for name in ("counts", "sparsity", "shares_units")}
        self.state = replace(pilot.state, noise=pilot.sweep.fitted_noise, rows=None, **own)
        if is_ample:
            self.rank, self.pattern = replace(pilot.rank, sought_at=np.inf), pilot.pattern
            if self.pattern is not None:
                self.blocks = self.blocks.map(with_features, self.pattern)
        self.sweep = pilot.sweep._replace(state=self.state)
        if self.state.rank:
            self.history.add_descent(self.state.rank, Kept.everything(self.blocks.shape))

    def residuals(self) -> Residuals:
        return Residuals.of(self.blocks, self.state, self.settings, self.rng)

    def set_aside(self, residuals: Residuals) -> SetAside:
        kept = choose_anchors(residuals, self.state, self.settings, self.rng)
        return SetAside(kept, residuals.ignored())

    def descent(self, residuals: Residuals) -> bool:
        """Return whether the model grew, by directions or by the pattern prior."""
        before = self.state
        if before.noise <= max(self.settings.tol, MIN_TOL) ** 2:
            return False
        if width := self.rank.width(before):
            found = descent(residuals, self.settings.misfit_share, width, self._room, self.rng)
            self.state = self.rank.grow(before, found, residuals.scale)
        grew = self.state.rank > before.rank
        if grew:
            self.history.add_descent(self.state.rank, found.kept)
        # The pattern only helps a fit that noise leaves uncertain.
        wanted = self.settings.use_pattern and self.pattern is None and not before.has_seams
        if wanted and self.rank.has_met_noise(before):
            self.pattern, features = find_pattern(self.blocks, before.counts, self.rng)
            self.blocks = self.blocks.map(with_features, self.pattern)
            self.state = self.state.with_features(features)
            return True
        return grew

    def _room(self) -> int:
        """For a wider search; 0 if the lines mix poorly: each region then has directions."""
        if self.lookout and self.lookout.has_regions(self.blocks):
            return 0
        return self.rank.max_rank - self.state.rank

    def keep_rows(self, residuals: Residuals) -> None:
        """If Gauss-Newton suits the next Fix. They are 0 along the directions just added.

        It has no priors. Where those matter, it would only undo the sweeps on the old directions.
        """
        rows = None
        if suits(self.state) and (self.state.is_quiet or self.state.rank > residuals.rank):
            rows = residuals.row_means()
            rows = np.pad(rows, ((0, 0), (0, self.state.rank - residuals.rank)))
        self.state = replace(self.state, rows=rows)

    def fix(self, set_aside: SetAside, grew: bool) -> Stop:
        """After a step of Descent that is not the last, Fix hands back once progress is slow."""
        self.anchored, self.last_set_aside = set_aside.apply(self.blocks), set_aside
        state = replace(self.state, anchors=set_aside.kept.columns & (self.state.counts > 0))
        hands_back = grew and not self.rank.just_offered
        monitor = Monitor(self.settings.tol, self.sweeps_left, hands_back, self.watch)
        sweeps = fix(self.anchored, set_aside.kept, self.sweep, state, self.rank, monitor)
        for sweep, stop in sweeps:
            self.sweep, self.state = sweep, sweep.state
            if self.sweeps_left > 1 and stop is not Stop.DIVERGED and self._notices_seams():
                stop = Stop.STRUCTURED
            elif self.watch.check and sweep.has_none_to_spare:
                self.take_back()
                self.start_again()
                stop = Stop.SLOW
            residuals = sweep.row_residual, sweep.residual
            self.history.add_sweep(self.state.rank, set_aside.kept, *residuals, stop and stop.value)
            if stop is not None:
                break
        assert stop is not None
        self.rounds.stop = stop
        return stop

    def _notices_seams(self) -> bool:
        """Seams part the factors, so they matter only if the factors do."""
        check = self.watch.check
        if check and (self.state.rank == 0 or check.gains_little(self.sweep.errors)):
            return False
        return bool(self.lookout and self.lookout.notices(self.blocks, self.state.noise))

    def hidden_errors(self) -> np.ndarray:
        """Rows that are set aside have no cells in a sweep, so they are regressed here."""
        if self.anchored is self.blocks and self.history.n_sweeps:
            return self.sweep.errors
        return self.residuals().hidden_errors()

    def copy(self) -> "Trial":
        """One that can go its own way. They write to the same history."""
        other = copy(self)
        other.rank, other.rounds, other.watch = copy(self.rank), copy(self.rounds), copy(self.watch)
        return other

    def with_floor(self) -> "Trial":
        """A copy that has swept on, with its noise held at the error on the hidden cells."""
        held = self.copy()
        held.watch.has_floor, held.lookout = True, None
        held.state = replace(self.state, noise=self.watch.error)
        held.fix(self.last_set_aside, grew=False)
        return held

    def is_weak(self, check: Check) -> bool:
        """Whether much is left to explain, and most directions were pruned. More cells may help."""
        return 2 * self.state.rank < OFFERED_RANK and check.share_left(self.sweep.errors) > NOISY

    def take_back(self) -> None:
        """Go on with the hidden cells too. Under a floor, the model grows no further."""
        if self.watch.check is None:
            return
        if self.watch.has_floor:
            self.rank.max_rank, self.lookout = 0, None
        if (
            self.state.point_estimates
        ):  # A column that needed them would make their rows look wrong.
            self.state = replace(
                self.state, anchors=self.state.anchors & (self.sweep.residual_dof >= 1)
            )
        self.blocks = self.anchored = self.blocks.map(restore, self.scaling.units)
        self.watch, self.rounds.stop = replace(self.watch, check=None), Stop.SLOW

    def start_again(self) -> None:
        """From offsets alone."""
        self.blocks, self.pattern = self.blocks.map(without_features), None
        self.rank = self.rank.afresh()
        self._start_blank()
        self.fit_offsets()

    def grow_from_cores(self, fit_core: Callable[[Cells], CoreFit]) -> SetAside:
        """Start again, with one basis for all the lines that the cells link.

        Returns what growth left out. If there is no core, the fit goes on from where it is.
        """
        self.watch = Watch(self.watch.check)  # without a floor
        self.take_back()
        blank = State.start(self.scaling, self.settings.center, self.settings.weighted)
        self.start = grown_start(self.blocks, blank, self.settings, fit_core, self.rng)
        if self.start is not None:
            self.blocks, self.state = self.blocks.map(without_features), self.start.state
            self.pattern = self.row_features = None
            if self.start.pieces.any():
                self.blocks = self.blocks.map(within_pieces, self.start.pieces)
            self.rank = self.rank.afresh()
        self.state = replace(self.state, has_seams=True, rows=None)
        self.rounds = Rounds(had_everything=False)
        residuals = self.residuals()
        if self.start is None:
            return self.set_aside(residuals)
        return SetAside(self.start.kept, residuals.ignored())

    def conclude(self) -> Conclusion:
        """The last sweep with the columns' covariances, and what holds of them together."""
        sweep = self.sweep
        if self.state.rows is not None and self.state.point_estimates:
            state = with_covariances(self.anchored, on_principal_axes(self.state))
        else:
            if self.state.covariances is None:
                state = on_principal_axes(replace(self.state, rows=None))
                sweep = complete(self.anchored, state, invert=True)
            state = on_principal_axes(sweep.state)
        pieces = components(self.blocks, state.counts)
        if self.start is not None:
            keys = pieces.astype(np.int64) * len(pieces) + self.start.pieces
            pieces = np.unique(keys, return_inverse=True)[1].astype(np.int32)
        draws = np.empty((len(pieces), 0, state.rank + 1))
        exact = self.start is not None and self.start.is_rigid and is_exact(state)
        if state.has_seams and not exact:
            draws = joint_draws(self.anchored, state, pieces, self.rng)
        sweep = sweep._replace(state=state)
        return Conclusion(sweep, self.pattern, self.row_features, pieces, draws)

"""How many of Descent's directions to take, round after round.

The flat level says which directions are safe to add, not where to stop: ratings gain from
many that lie below it. So those are taken on trial, and Complete prunes what it cannot use.
"""

from dataclasses import dataclass, replace

import numpy as np

from .descent import Directions
from .settings import OFFERED_RANK
from .state import State

# The residual is mostly noise if the directions that stand out explain less than this.
NOISY = 0.25
# It is then offered directions up to OFFERED_RANK, and again at this share of that noise.
OFFER_AGAIN = 0.1
# In between, and where all directions so far are far above the noise, a few are tried.
PROBE_AGAIN, PROBED_RANK = 0.7, 2
# Growth has stalled if the last directions left more than this share of the noise.
STALLED = 0.98
# A new direction starts with at least this share of the noise...
TRIAL_SHARE = 0.01
# ...and all together are believed to explain at most this.
MOST_EXPLAINED = 0.75


@dataclass
class Growth:
    """Remembers the lowest noise variance at which directions were added in each way."""

    most_rank: int
    grown_at: float = np.inf
    offered_at: float = np.inf
    probed_at: float = np.inf
    just_offered: bool = False  # whether the last directions added were a full offer

    def width(self, state: State) -> int:
        """How many candidates Descent should find; 0 if it need not look."""
        room = self.most_rank - state.rank
        may_try = self._may_offer(state) or self._may_probe(state)
        if room <= 0 or (self._stalled(state) and not may_try):
            return 0
        return 32 if min(room, OFFERED_RANK - state.rank) > 12 else 16

    def grow(self, state: State, found: Directions, scale: float) -> State:
        """Append directions; ``scale`` is the typical residual they were found in."""
        room, n_new = self.most_rank - state.rank, found.n_short
        offered = False
        if found.shares[: found.n_short].sum() < NOISY or self._stalled(state):
            if offered := self._may_offer(state):
                self.offered_at = self.probed_at = state.noise
                n_new = max(n_new, OFFERED_RANK - state.rank, PROBED_RANK)
            elif self._may_probe(state):
                self.probed_at = state.noise
                n_new = max(n_new, PROBED_RANK)
        shares = found.shares[: min(n_new, room)]
        if len(shares) == 0:
            return state
        self.grown_at, self.just_offered = min(self.grown_at, state.noise), offered
        explained = min(float(shares[: found.n_short].sum()), MOST_EXPLAINED)
        energies = np.maximum(shares, TRIAL_SHARE) * scale**2
        state = state.with_directions(found.factors[:, : len(shares)], energies)
        return replace(state, noise=state.noise * (1 - explained))

    def _stalled(self, state: State) -> bool:
        return state.noise > STALLED * self.grown_at

    def _may_offer(self, state: State) -> bool:
        return state.noise < OFFER_AGAIN * self.offered_at and not state.sharp

    def _may_probe(self, state: State) -> bool:
        return state.noise < PROBE_AGAIN * self.probed_at

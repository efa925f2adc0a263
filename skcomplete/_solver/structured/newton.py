"""Levenberg-Marquardt between sweeps: move all columns at once, as the rows will follow."""

from dataclasses import dataclass, replace

from ..fit import Fit
from .curvature import Curvature

# The damping starts here and moves by this factor. At 1, a step is no longer than a sweep's.
FIRST_DAMPING, FACTOR = 1e-3, 10.0
MIN_DAMPING = 1e-9
# A step is solved for until this share of the squared residual is left.
RESIDUAL_SHARE = 1e-4


@dataclass
class Newton:
    """Takes the place of `Extrapolation` where sweeps alone are too slow."""

    damping: float = FIRST_DAMPING

    def next_start(self, fit: Fit) -> tuple[Fit, float]:
        """Also returns by how much the step lowered the mean square of the residuals."""
        curvature = Curvature.at(fit)
        energy, whitened = curvature.energy(), curvature.roots @ curvature.descent
        while self.damping < 1:
            move = curvature.solve(whitened, self.damping, RESIDUAL_SHARE)[..., 0]
            moved = replace(fit, columns=replace(fit.columns, means=fit.columns.means + move))
            if (gain := energy - curvature.energy(moved)) >= 0:
                self.damping = max(self.damping / FACTOR, MIN_DAMPING)
                return moved, gain / fit.columns.counts.sum()
            self.damping *= FACTOR
        self.damping /= FACTOR
        return fit, 0.0

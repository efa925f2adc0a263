"""What the errors on the hidden cells say of a fit."""

from dataclasses import dataclass

import numpy as np

from ..._lowrank.outliers import GROSS
from ..._lowrank.units import TINY
from ..data.blocks import Kept
from ..data.hidden import Hidden
from .set_aside import SPIKE

# So many standard errors are beyond chance.
BEYOND_CHANCE = 3.0
# Factors gain little if they leave this share of those means' squared error, as in most ratings.
LITTLE_GAIN = 0.75


@dataclass(frozen=True)
class Check:
    """The hidden cells, and how plain row and column means do on them."""

    hidden: Hidden
    baseline_errors: np.ndarray
    # Whether those means foresee the far values. They are then no spikes, but a tail, as of counts.
    has_tail: bool

    @classmethod
    def of(cls, hidden: Hidden, errors: np.ndarray) -> "Check":
        estimates, far = hidden.values - errors, np.abs(hidden.values) > GROSS
        agree = np.sign(hidden.values[far]) * np.sign(estimates[far] - np.median(estimates))
        return cls(hidden, errors, standard_errors(agree) > BEYOND_CHANCE)

    def usual(self, errors: np.ndarray, kept: Kept | None = None) -> np.ndarray:
        """Mark the cells that are in kept lines, and are not gross errors.

        An error is gross only beside a fit that explains the other cells. Where thumbs are nearly
        all up, the others are all alike, and the errors are all that there is to explain.
        """
        (rows, columns, values), squares = self.hidden, errors**2
        usual = (
            np.ones(len(values), bool) if kept is None else kept.rows[rows] & kept.columns[columns]
        )
        if self.has_tail or not usual.any():
            return np.ones(len(values), bool)
        fewer = usual & (np.abs(values) <= SPIKE)
        while fewer.any() and squares[fewer].mean() < values[fewer].var():
            usual, fewer = fewer, fewer & (squares <= GROSS**2 * squares[fewer].mean())
            if np.array_equal(fewer, usual):
                break
        return usual

    def bounded(self, errors: np.ndarray) -> np.ndarray:
        """The errors had the far values been cut down, so that a few of them decide nothing."""
        return errors - self.hidden.values + self.hidden.values.clip(-SPIKE, SPIKE)

    def losses(self, errors: np.ndarray) -> np.ndarray:
        """The squared errors by which fits are compared."""
        return (errors if self.has_tail else self.bounded(errors)) ** 2

    def share_left(self, errors: np.ndarray) -> float:
        """The mean square error, over that of row and column means, on the usual cells."""
        ours, theirs = (self.losses(e) @ self.usual(errors) for e in (errors, self.baseline_errors))
        return float(ours / max(theirs, TINY))

    def gains_little(self, errors: np.ndarray) -> bool:
        return self.share_left(errors) > LITTLE_GAIN


@dataclass
class Watch:
    """Follows the error on the hidden cells from sweep to sweep, and says how low noise may go."""

    check: Check | None  # None once the fit has all its cells
    is_plain: bool = False  # whether the fit takes every cell as it is
    has_floor: bool = False  # whether the noise is held at that error
    error: float = np.inf  # mean square, over the usual cells

    def floor(self, errors: np.ndarray, kept: Kept) -> float:
        """Given a sweep's errors. Once the cells are back, the floor stays where they put it."""
        if (check := self.check) is not None and self.is_plain:
            counted = check.has_tail | (np.abs(check.hidden.values) <= SPIKE)
            self.error = float(errors**2 @ counted / max(counted.sum(), 1))
        elif check is not None:
            self.error = float(np.mean(errors[check.usual(errors, kept)] ** 2))
        return self.error if self.has_floor else 0.0


def standard_errors(gains: np.ndarray) -> float:
    """By how many of them the cells' gains are above 0."""
    return float(gains.sum() / max(np.linalg.norm(gains), TINY))

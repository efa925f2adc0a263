"""How likely a user is to choose each item, given the items that they have chosen.

With A the mask, r and c its row and column counts, and s and V the leading eigenvalues and
eigenvectors of B'B for B = diag(r)^-1/4 A diag(c)^-1/4, any row a of the mask gets

    chosen = (a / c^1/4) V diag(f) V' * c^1/4 + c / sum(c),    f = s^2 / (s^2 + L^2)

This is a linear autoencoder, whose filter f lets pass the directions above the ridge L. The last
term is one imagined choice of a popular item, and all that a user without a choice has.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._kernels.cells import Cells
from ..._solver import Leading

# Lines are divided by this power of their count: at 0 the popular items take every direction,
# and at 1/2 the rare ones do.
COUNT_POWER = 0.25


@dataclass(frozen=True)
class Choices:
    """The formula's factors, with one entry for each item but for the eigenvalues."""

    vectors: np.ndarray  # V f^1/2 c^1/4, in float32
    weights: np.ndarray  # what turns an item's vector into V f^1/2 / c^1/4
    counts: np.ndarray
    eigenvalues: np.ndarray

    @classmethod
    def of(cls, leading: Leading, counts: np.ndarray, ridge: float) -> "Choices":
        filters = leading.values / np.hypot(leading.values, ridge)
        return cls._scaled(leading.vectors * filters.astype(np.float32), counts, leading.values)

    @classmethod
    def _scaled(cls, vectors: np.ndarray, counts: np.ndarray, values: np.ndarray) -> "Choices":
        """From V f^1/2, which is taken over."""
        scales = line_scales(np.maximum(counts, 1))
        vectors /= scales[:, None]
        return cls(vectors, scales**2, counts, values)

    def tastes(self, cells: Cells) -> np.ndarray:
        """Each row's place along the directions. Its items must all have vectors."""
        cells = replace(cells, n_columns=len(self.vectors))
        return cells.matrix(self.weights[cells.indices]) @ self.vectors

    def chosen(self, cells: Cells) -> np.ndarray:
        """The formula, for every item and each of these rows."""
        scores = self.tastes(cells) @ self.vectors.T
        scores += (self.counts / self.counts.sum()).astype(np.float32)
        return scores

    def fold_in(self, by_item: Cells, by_user: Cells) -> "Choices":
        """Place new items by one step of Power, V = B'B V / s, from their users' rows."""
        scales = line_scales(by_user.counts)[by_item.indices] ** 2
        pulls = by_item.matrix(scales) @ self.tastes(by_user)
        pulls *= line_scales(by_item.counts)[:, None] / self.eigenvalues.astype(np.float32)
        return self._scaled(pulls, by_item.counts, self.eigenvalues)


def line_scales(counts: np.ndarray) -> np.ndarray:
    """What B multiplies each line by; 0 for one without cells."""
    return ((counts > 0) * np.maximum(counts, 1) ** -COUNT_POWER).astype(np.float32)

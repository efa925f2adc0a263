"""A piece: lines whose factors are known in one basis. It grows by regressing outward.

This is Complete in the paper's order, with Representative's test of who may join the anchors.
"""

import numpy as np

from ..._kernels.cells import Cells
from ..._lowrank.frozen import Frozen
from ..._lowrank.noise import FREE_VARIANCE, line_weights
from ..._lowrank.outliers import regress_robustly
from ..._lowrank.packing import pack_for_trace
from ..._lowrank.units import MIN_RESIDUAL
from ..data.lines import COLUMNS, ROWS
from ..fit import SET_ASIDE
from .core import Core, best_linked
from .ground import Ground


class Piece:
    def __init__(self, ground: Ground, label: int, core: Core) -> None:
        self.ground, self.label, self.is_rigid = ground, label, core.is_rigid
        self.fit = fit = core.fit
        self.size, self.ridges = fit.rank + 1, [fit.row_ridge(), fit.column_ridge()]
        self.noise = max(fit.noise, MIN_RESIDUAL**2)  # that lines are judged by
        self.needed = max(fit.rank, 1)  # cells in the piece, for a line to be tried
        # A line is also determined if its error is small beside the signal, and not a prior's.
        small = ground.settings.beta * fit.energies.sum()
        self.max_variance = min(small / self.noise, FREE_VARIANCE)
        ground.widen(self.size)
        columns = fit.columns
        sound = (columns.counts > 0) & (columns.weights * SET_ASIDE > 1)
        self.place(COLUMNS, core.columns[sound], columns.means[sound], columns.weights[sound])

    def lines(self, side: int) -> np.ndarray:
        return np.flatnonzero(self.ground.labels[side] == self.label)

    def place(self, side: int, lines: np.ndarray, means: np.ndarray, weights: np.ndarray) -> None:
        ground = self.ground
        ground.labels[side][lines], ground.weights[side][lines] = self.label, weights
        ground.means[side][lines] = 0
        ground.means[side][lines, : self.size] = means

    def grow(self) -> None:
        """Admit the best linked free lines of each side in turn, for as long as there are any."""
        ground = self.ground
        links = [ground.links(side, self.lines(side)) for side in (COLUMNS, ROWS)]
        wanted = [np.where(free, self.needed, np.inf) for free in ground.free()]
        side, n_idle = ROWS, 0
        while n_idle < 2:
            lines = best_linked(links[side] * (links[side] >= wanted[side]))
            for batch, cells in ground.batches(side, lines):
                admitted = self._admit(side, batch, cells)
                wanted[side][batch] = np.where(admitted, np.inf, links[side][batch] + 1)
                np.add.at(links[1 - side], cells.indices[np.repeat(admitted, cells.counts)], 1)
            side, n_idle = 1 - side, 0 if len(lines) else n_idle + 1

    def _admit(self, side: int, lines: np.ndarray, cells: Cells) -> np.ndarray:
        """Regress some lines on the piece, and take in those that can be trusted."""
        ground, core, ridge = self.ground, self.fit, self.ridges[side]
        cells = cells.keep(ground.labels[1 - side][cells.indices] == self.label)
        touched, cells = cells.compact()
        means, weights = ground.means[1 - side][touched], ground.weights[1 - side][touched]
        frozen = Frozen(means[:, : self.size], None, weights, ridge, core.noise, core.center)
        prior_means = np.repeat(core.sides[side].prior.coefficients, len(lines), axis=0)
        solved, _ = regress_robustly(cells, frozen, prior_means, True, core.outlier_limit)
        assert solved.inverses is not None

        residual_dof = cells.counts - solved.effective_dof(ridge, cells.counts, core.center)
        fit = line_weights(residual_dof, solved.energies / self.noise, 1, True)
        # A cell's variance from the line's own error, over that of the cells it was regressed on.
        usual = cells.sum_by_row(weights[:, None])[:, 0] / cells.counts
        moments = core.sides[1 - side].prior.moments(core.center)
        variances = solved.inverses @ pack_for_trace(moments) * usual
        admitted = self.representative(fit, variances, cells.counts)
        weights = fit / (1 + variances)
        self.place(side, lines[admitted], solved.means[admitted], weights[admitted])
        return admitted

    def representative(
        self, fit: np.ndarray, variances: np.ndarray, counts: np.ndarray
    ) -> np.ndarray:
        """Which lines may anchor others: those that fit, and that their cells determine."""
        even = self.size / counts  # the variance that evenly spread cells would leave
        limit = np.maximum(even / self.ground.settings.beta**2, self.max_variance)
        return (variances <= limit) & (fit * SET_ASIDE > 1)

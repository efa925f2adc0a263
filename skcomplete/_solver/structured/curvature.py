"""The Gauss-Newton matrix of the columns with the rows eliminated (variable projection).

With A the columns' own normal matrices and G the rows', a move D of the columns meets

    H D = A D - sum over rows i of  J_i' W_i G_i^-1 W_i' J_i D

where J_i D is the change of row i's cells and W_i its design matrix. A sweep knows A alone, so it
is slow where H is small: along moves that many lines make together. A product with H is one pass
over the blocks, and conjugate gradients solve with it, preconditioned by A.
"""

from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..._kernels.blocks import Blocks
from ..._kernels.cells import Cells
from ..._lowrank.coupling import Side, inverse_roots, pad, response
from ..._lowrank.frozen import Frozen
from ..._lowrank.noise import column_strengths
from ..._lowrank.packing import unpack
from ..._lowrank.regression import Design, regressors
from ..._lowrank.units import TINY
from ..data.blocks import Block, column_equations
from ..fit import Fit

# The steps needed grow with the number of lines in the longest chain, over their width.
MAX_STEPS = 2000


class _Rows(NamedTuple):
    """A block's rows, regressed."""

    block: Block
    weights: np.ndarray  # the cells'
    side: Side
    roots: np.ndarray
    equations: np.ndarray  # their part of every column's
    energy: float


@dataclass(frozen=True)
class Curvature:
    """Moves are arrays of columns by parameters by moves."""

    rows: Blocks[_Rows]
    fit: Fit
    columns: Side
    ridges: np.ndarray
    roots: np.ndarray  # R'R inverts A
    descent: np.ndarray  # minus half the gradient of the energy

    @classmethod
    def at(cls, fit: Fit, *, of_cells: bool = False) -> "Curvature":
        """That of the energy that the sweeps lower; or ``of_cells``, what the cells alone pin down.

        A prior would seem to hold every line of a region in place, though turning them all leaves
        it as it is. So ``of_cells`` keeps it only where a line's own cells say little.
        """
        frozen, size = _frozen(fit), fit.rank + 1
        given = fit.rows.prior.coefficients, fit.rows.weights, fit.outliers
        rows = fit.blocks.map(_rows, frozen, *given, of_cells)
        equations = unpack(rows.sum(attrgetter("equations")), size + 1)
        grams, sums = equations[:, :size, :size], equations[:, :size, size]
        ridge = fit.column_ridge()
        ridges = column_strengths(fit.columns.weights)[:, None, None] * ridge
        descent = sums[..., None] - grams @ fit.columns.means[..., None] - ridges @ _apart(fit)
        roots = inverse_roots(_softened(grams, ridges) if of_cells else grams + ridges)
        columns = Side(pad(regressors(fit.columns.means, fit.center)), frozen.weights)
        return cls(rows, fit, columns, ridges, roots, descent)

    def energy(self, moved: Fit | None = None) -> float:
        """What the sweeps lower, with the rows regressed anew if the columns have ``moved``."""
        if moved is None:
            of_rows = self.rows.sum(attrgetter("energy"))
        else:
            of_rows = self.rows.sum(_energy_at, _frozen(moved), moved.rows.prior.coefficients)
        apart = _apart(moved or self.fit)
        return of_rows + self.columns.weights @ np.sum(apart * (self.ridges @ apart), axis=(1, 2))

    def pulls(self, moves: np.ndarray) -> np.ndarray:
        """``H D - A D``."""
        pulls = self.rows.sum(_pulls, self.columns, pad(moves.transpose(2, 0, 1)))
        return pulls[..., : moves.shape[1]].transpose(1, 2, 0)

    def shocks(self, n_draws: int, seed: int) -> np.ndarray:
        """The pulls of noise of variance 1 in the cells. Their covariance is H."""
        pulls = self.rows.sum(_shocks, self.columns, n_draws, seed)
        return pulls[..., : self.fit.rank + 1].transpose(1, 2, 0)

    def solve(
        self, whitened: np.ndarray, damping: float, share: float = 0.0, floor: float = 0.0
    ) -> np.ndarray:
        """``(H + damping A)^-1 b``, given ``roots @ b``.

        Stops once the squared residual is under this ``share`` of its start, or this ``floor``.
        """
        weights, back = self.columns.weights, self.roots.transpose(0, 2, 1)

        def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return weights @ np.einsum("jak,jak->jk", a, b)

        solution, residual = np.zeros_like(whitened), whitened
        direction, sizes = residual, dot(residual, residual)
        goals = np.maximum(share * sizes, floor)
        for _ in range(MAX_STEPS):
            if not (active := sizes > goals).any():
                break
            product = (1 + damping) * direction + self.roots @ self.pulls(back @ direction)
            bends = dot(direction, product)
            active &= bends > 0  # else rounding has taken over
            lengths = np.divide(sizes, bends, out=np.zeros_like(sizes), where=active)
            solution += lengths * direction
            residual = residual - lengths * product
            before, sizes = sizes, dot(residual, residual) * active
            direction = residual + sizes / np.maximum(before, TINY) * direction
        return back @ solution


def _frozen(fit: Fit) -> Frozen:
    return replace(fit.frozen(), dtype=np.float64)


def _apart(fit: Fit) -> np.ndarray:
    return (fit.columns.means - fit.features @ fit.columns.prior.coefficients)[..., None]


def _softened(grams: np.ndarray, ridges: np.ndarray) -> np.ndarray:
    """``G + R ((G + R)^-1 R)^3``: the ridge where G is small beside it, else next to nothing."""
    roots = inverse_roots(grams + ridges)
    half = roots @ ridges
    half = half @ roots.transpose(0, 2, 1) @ half
    return grams + half.transpose(0, 2, 1) @ half


def _rows(
    block: Block,
    frozen: Frozen,
    coefficients: np.ndarray,
    weights: np.ndarray,
    outliers: Cells,
    of_cells: bool,
) -> _Rows:
    cells, uncertain, size = block.cells, frozen.covariances is not None, len(frozen.ridge)
    weights = weights[block.span] * (cells.counts > 0)
    own = cells.weights_from(outliers.span(block.span))
    solved = frozen.regress(cells, block.features @ coefficients, uncertain, own)
    grams = (replace(frozen, covariances=None) if of_cells else frozen).grams(cells, own)
    roots = inverse_roots(_softened(grams, frozen.ridge) if of_cells else grams + frozen.ridge)
    design = Design.empty(cells.n_rows, size, frozen.center, np.float64, uncertain and not of_cells)
    design.fill(solved.means, weights, solved.inverses, frozen.noise * (weights > 0))
    side = Side(pad(regressors(solved.means, frozen.center)), weights)
    energy = _row_energy(weights, solved.energies + solved.penalties, roots, frozen)
    equations = column_equations(block, design, outliers)
    return _Rows(block, own, side, pad(roots.reshape(-1, size)), equations, energy)


def _row_energy(
    weights: np.ndarray, minima: np.ndarray, roots: np.ndarray, frozen: Frozen
) -> float:
    """``sum of a_i min_i + s2 log det(G_i + ridge)``: the rows' part of the variational bound."""
    logs = -2 * np.log(np.einsum("iaa->ia", roots)).sum(axis=1) @ (weights > 0)
    return float(weights @ minima + (frozen.covariances is not None) * frozen.noise * logs)


def _energy_at(rows: _Rows, frozen: Frozen, coefficients: np.ndarray) -> float:
    cells, prior_means = rows.block.cells, rows.block.features @ coefficients
    solved = frozen.regress(cells, prior_means, False, rows.weights)
    roots = inverse_roots(frozen.grams(cells, rows.weights) + frozen.ridge)
    return _row_energy(rows.side.weights, solved.energies + solved.penalties, roots, frozen)


def _pulls(rows: _Rows, columns: Side, moves: np.ndarray) -> np.ndarray:
    return response(rows.block.cells, rows.weights, rows.side, rows.roots, columns, moves).pulls


def _shocks(rows: _Rows, columns: Side, n_draws: int, seed: int) -> np.ndarray:
    cells, rng = rows.block.cells, np.random.default_rng([seed, rows.block.first_row])
    weights = np.repeat(rows.side.weights, cells.counts) * columns.weights[cells.indices]
    weights *= rows.weights if len(rows.weights) else 1
    sizes = (weights > 0) / np.sqrt(np.maximum(weights, TINY))
    still = np.zeros((1, *columns.regressors.shape))
    draws = (sizes * rng.standard_normal(cells.size) for _ in range(n_draws))
    given = cells, rows.weights, rows.side, rows.roots, columns, still
    return np.concatenate([response(*given, shocks).pulls for shocks in draws])

"""Join two pieces that no single line links well enough, through all the cells between them.

For a line z of the host and a crossing line y of the guest, both ``(offset, factors)``,

    value - z_0 - y_0 = (1, z_factors)' B (1, y_factors)

is linear in the change of basis B. If the cells determine B, the guest's lines move over.
"""

import numpy as np

from ..._kernels.blocks import BLOCK_CELLS
from ..._lowrank.outliers import MAX_ROUNDS, cell_weights
from ..._lowrank.regression import regressors
from ..._lowrank.units import TINY
from ..fit import SET_ASIDE
from .ground import NO_PIECE
from .piece import Piece

# Cells for each unknown that are enough to solve with. The sweeps will use them all.
AMPLE_CELLS = 20


def neighbours(piece: Piece) -> set[int]:
    """The labels of the other pieces that it shares cells with."""
    ground, found = piece.ground, set()
    for side, labels in enumerate(ground.labels[::-1]):
        found |= set(np.unique(labels[ground.links(side, piece.lines(side)) > 0]).tolist())
    return found - {NO_PIECE, piece.label}


def join(host: Piece, guest: Piece, side: int, rng: np.random.Generator) -> bool:
    """Try to move the guest's lines of one side over. Its other lines are then set free."""
    ground, center, lines = host.ground, host.fit.center, guest.lines(side)
    n_unknowns = (host.size - (not center)) * (guest.size - (not center))
    owners, crossed, values = _between(host, lines, side)
    if not 0 < n_unknowns <= min(len(values), np.sqrt(BLOCK_CELLS)):
        return False
    chosen = rng.permutation(len(values))[: AMPLE_CELLS * n_unknowns]
    ours = ground.means[1 - side][crossed[chosen], : host.size]
    theirs = ground.means[side][owners[chosen], : guest.size]
    targets = values[chosen] - ours[:, 0] - theirs[:, 0]
    left, right = (regressors(means, center)[:, int(not center) :] for means in (ours, theirs))
    design = (left[:, :, None] * right[:, None]).reshape(len(chosen), -1)
    sizes = np.maximum(np.linalg.norm(design, axis=0), TINY)
    design /= sizes
    spread = np.linalg.svd(design, compute_uv=False)
    if spread[-1] < ground.settings.beta**2 * spread[0]:
        return False

    noise, roots = max(host.noise, guest.noise), np.ones(len(chosen))
    limit = max(host.fit.outlier_limit, guest.fit.outlier_limit)
    for _ in range(MAX_ROUNDS):
        solution = np.linalg.lstsq(design * roots[:, None], targets * roots, rcond=None)[0]
        squares = (targets - design @ solution) ** 2
        roots = np.sqrt(cell_weights(squares, np.array([len(squares)]), limit))
    if np.median(squares) > SET_ASIDE * noise:
        return False
    change = np.zeros((host.size, guest.size))
    change[int(not center) :, int(not center) :] = (solution / sizes).reshape(left.shape[1], -1)
    means = ground.means[side][lines, : guest.size]
    moved = regressors(means, center) @ change.T
    moved[:, 0] += means[:, 0]
    ground.labels[1 - side][guest.lines(1 - side)] = NO_PIECE
    host.is_rigid = host.is_rigid and guest.is_rigid
    host.place(side, lines, moved, ground.weights[side][lines])
    return True


def _between(host: Piece, lines: np.ndarray, side: int) -> list[np.ndarray]:
    """The cells of these lines in the host: each one's line, the line it crosses, its value."""
    ground, parts = host.ground, [(lines[:0], lines[:0], np.empty(0))]
    for batch, cells in ground.batches(side, lines):
        cells = cells.keep(ground.labels[1 - side][cells.indices] == host.label)
        parts.append((batch[cells.cell_rows()], cells.indices, cells.values))
    return [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]

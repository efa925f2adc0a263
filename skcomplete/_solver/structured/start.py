"""A start for structured gaps: solve a core, grow it into a piece, and repeat on what is left.

Sweeps from a spectral start let each region settle on a basis of its own. Growing keeps one.
"""

from dataclasses import replace
from itertools import count, product

import numpy as np

from ..._lowrank.weak_links import in_own_piece, majority
from ..data.blocks import Block, tiles_of
from ..data.lines import COLUMNS, ROWS
from ..fit import Fit, WeakLinks
from ..settings import Settings
from .core import FitCore, find_core
from .ground import NO_PIECE, Ground
from .joining import join, neighbours
from .piece import Piece

# What is left is given up after this many seeds in a row that have no core around them.
MAX_FAILURES = 3


def grown_start(
    blank: Fit, settings: Settings, fit_core: FitCore, rng: np.random.Generator
) -> Fit | None:
    """A fit that has no rows yet. None if the mask has no core."""
    ground, counts = Ground(blank, settings), blank.columns.counts
    pieces: dict[int, Piece] = {}
    untried, n_failures = counts > 0, 0
    for label in count():
        odds = (counts * (untried & ground.free()[COLUMNS])).astype(float) ** 2
        if n_failures == MAX_FAILURES or not odds.any():
            break
        seed = int(rng.choice(len(odds), p=odds / odds.sum()))
        core, tried = find_core(ground, seed, fit_core)
        untried[tried], n_failures = False, n_failures + 1 if core is None else 0
        if core is not None:
            _grow_and_join(Piece(ground, label, core), pieces, rng)
    return _assemble(ground, list(pieces.values()), blank) if pieces else None


def _grow_and_join(piece: Piece, pieces: dict[int, Piece], rng: np.random.Generator) -> None:
    piece.grow()
    pieces[piece.label] = piece
    others = sorted(neighbours(piece)) if len(pieces) > 1 else []
    for other, side, swap in product(others, (COLUMNS, ROWS), (False, True)):
        host, guest = (piece, pieces[other]) if swap else (pieces[other], piece)
        if host.size >= guest.size and join(host, guest, side, rng):
            del pieces[guest.label]
            return _grow_and_join(host, pieces, rng)


def _assemble(ground: Ground, pieces: list[Piece], blank: Fit) -> Fit:
    """One fit for all columns. Those that no piece took have no say yet."""
    pieces.sort(key=lambda piece: -ground.counts[COLUMNS][piece.lines(COLUMNS)].sum())
    numbers = np.full(max(piece.label for piece in pieces) + 2, NO_PIECE, np.int32)
    numbers[[piece.label for piece in pieces]] = np.arange(len(pieces))
    of_rows, of_columns = (numbers[labels] for labels in ground.labels)
    free = ground.free()
    for batch, cells in ground.batches(COLUMNS, np.flatnonzero(free[COLUMNS])):
        of_columns[batch] = majority(cells, of_rows)

    widest = max(pieces, key=lambda piece: piece.size)
    is_rigid = all(piece.is_rigid for piece in pieces) and not _has_missed(ground, widest.needed)
    core, placed = widest.fit, ~free[COLUMNS]
    noise = max(piece.fit.noise for piece in pieces)
    means = ground.means[COLUMNS][:, : widest.size] * placed[:, None]
    weights = np.where(placed, ground.weights[COLUMNS], min(noise, 1))
    if of_columns.any():
        blank = blank.with_blocks(blank.blocks.map(_within_pieces, of_columns))
    return replace(
        blank,
        rows=replace(blank.rows, prior=core.rows.prior),
        columns=replace(blank.columns, means=means, prior=core.columns.prior, weights=weights),
        links=WeakLinks(of_columns, is_rigid),
        noise=noise,
        limit=core.limit,
        point_estimates=core.point_estimates,
    )


def _has_missed(ground: Ground, needed: int) -> bool:
    """A line that crosses placed ones alone can only move alone, as its own covariance shows."""
    free = ground.free()
    missed = [np.flatnonzero(free[s] & (ground.counts[s] >= needed)) for s in (ROWS, COLUMNS)]
    return any(ground.links(side, missed[side]) @ free[1 - side] for side in (ROWS, COLUMNS))


def _within_pieces(block: Block, pieces: np.ndarray) -> Block:
    """Without the cells between pieces, which their separate bases cannot fit."""
    cells = block.cells.keep(in_own_piece(block.cells, pieces)[1])
    return replace(block, cells=cells, tiles=tiles_of(cells))

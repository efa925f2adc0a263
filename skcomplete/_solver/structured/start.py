"""A start for structured gaps: solve a core, grow it into a piece, and repeat on what is left.

Sweeps from a spectral start let each region settle on a basis of its own. Growing keeps one.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import count, product
from typing import NamedTuple

import numpy as np

from ..._kernels.blocks import Blocks
from ..._kernels.cells import Cells
from ..._lowrank.pieces import in_own_piece, majority
from ..bayes.state import State
from ..data.blocks import Block, Kept, tiles_of
from ..data.lines import COLUMNS, ROWS, batches, count_links, fetch, row_counts
from ..settings import Settings
from .core import CoreFit, find_core
from .joining import join, neighbours
from .piece import NO_PIECE, Ground, Piece

# What is left is given up after this many seeds in a row that have no core around them.
MAX_FAILURES = 3


class Start(NamedTuple):
    state: State
    pieces: np.ndarray  # of the columns, from the one with the most cells
    kept: Kept  # the lines that growth placed
    is_rigid: bool  # whether the cores were, and growth left no lines that could move together


def grown_start(
    blocks: Blocks[Block],
    blank: State,
    settings: Settings,
    fit: Callable[[Cells], CoreFit],
    rng: np.random.Generator,
) -> Start | None:
    """None if the mask has no core."""
    ground = Ground(blocks, [row_counts(blocks), blank.counts], settings)
    pieces: dict[int, Piece] = {}
    untried, n_failures = blank.counts > 0, 0
    for label in count():
        free = ground.free()
        odds = (blank.counts * (untried & free[COLUMNS])).astype(float) ** 2
        if n_failures == MAX_FAILURES or not odds.any():
            break
        seed = int(rng.choice(len(odds), p=odds / odds.sum()))
        core, tried = find_core(blocks, ground.counts, free, seed, fit)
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


def _assemble(ground: Ground, pieces: list[Piece], blank: State) -> Start:
    """One state for all columns. Those that no piece took anchor nothing yet."""
    pieces.sort(key=lambda piece: -ground.counts[COLUMNS][piece.lines(COLUMNS)].sum())
    numbers = np.full(max(piece.label for piece in pieces) + 2, NO_PIECE, np.int32)
    numbers[[piece.label for piece in pieces]] = np.arange(len(pieces))
    of_rows, of_columns = (numbers[labels] for labels in ground.labels)
    free = ground.free()
    for batch in batches(np.flatnonzero(free[COLUMNS]), blank.counts):
        of_columns[batch] = majority(fetch(ground.blocks, COLUMNS, batch), of_rows)

    widest = max(pieces, key=lambda piece: piece.size)
    state = replace(
        blank,
        means=ground.means[COLUMNS][:, : widest.size] * ~free[COLUMNS][:, None],
        covariances=None,
        anchors=~free[COLUMNS],
        row_prior=widest.state.row_prior,
        column_prior=widest.state.column_prior,
        noise=max(piece.state.noise for piece in pieces),
        point_estimates=widest.state.point_estimates,
    )
    is_rigid = all(piece.is_rigid for piece in pieces) and not _has_missed(ground, widest.needed)
    return Start(state, of_columns, Kept(~free[ROWS], ~free[COLUMNS]), is_rigid)


def _has_missed(ground: Ground, needed: int) -> bool:
    """A line that crosses placed ones alone can only move alone, as its own covariance shows."""
    free = ground.free()
    for side, counts in enumerate(ground.counts):
        missed = np.flatnonzero(free[side] & (counts >= needed))
        if count_links(ground.blocks, side, missed, counts) @ free[1 - side]:
            return True
    return False


def within_pieces(block: Block, pieces: np.ndarray) -> Block:
    """Without the cells between pieces, which their separate bases cannot fit."""
    cells = block.cells.keep(in_own_piece(block.cells, pieces)[1])
    return replace(block, cells=cells, tiles=tiles_of(cells), counts=cells.counts)

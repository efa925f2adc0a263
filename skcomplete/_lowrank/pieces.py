"""Sort cells by piece: a set of lines whose factors share one basis."""

import numpy as np
from scipy.sparse import csr_array

from .._kernels.cells import Cells


def majority(cells: Cells, labels: np.ndarray) -> np.ndarray:
    """The label that most of each row's columns have; 0 for a row that has none.

    Label -1 has no vote.
    """
    voting = cells.keep(labels[cells.indices] >= 0)
    shape = cells.n_rows, max(int(labels.max(initial=0)), 0) + 1
    votes = csr_array((np.ones(voting.size), labels[voting.indices], voting.indptr), shape)
    votes.sum_duplicates()
    owners = np.repeat(np.arange(cells.n_rows), np.diff(votes.indptr))
    order = np.lexsort((-votes.indices, votes.data, owners))
    winners = np.zeros(cells.n_rows, np.int32)
    winners[voting.counts > 0] = votes.indices[order[votes.indptr[1:][voting.counts > 0] - 1]]
    return winners


def in_own_piece(cells: Cells, pieces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's piece, and a mask of the cells whose column is in that piece too."""
    own = majority(cells, pieces)
    return own, pieces[cells.indices] == np.repeat(own, cells.counts)

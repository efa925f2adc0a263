"""Observed cells in compressed rows."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from .compiling import Arrays, kernel
from .simd import read, write

# Enough work per chunk to hide the Python around a kernel call, and few enough
# lines that a chunk's normal equations stay in cache.
CHUNK_CELLS = 150_000
# Solving one line costs about as much as visiting this many cells.
LINE_COST = 60
# A pass that scatters into columns keeps one accumulator per chunk; this bounds
# their number and their size relative to the cells.
MAX_SCATTER_CHUNKS = 8
SCATTER_CELLS_PER_COLUMN = 32
# To the kernels, this says that every cell has weight 1.
NO_WEIGHTS = np.empty(0, np.float32)
DTYPES = {"indptr": np.int64, "indices": np.int32, "values": None, "weights": None}


@dataclass(frozen=True)
class Cells:
    """Finite values at sorted, unique columns of each row. Never written to.

    A cell's weight is its precision, which the kernels take in float32. One that is under 1 is also
    the cell's share: wherever cells are counted or judged, it stands for so much of a cell.
    """

    indptr: np.ndarray
    indices: np.ndarray
    values: np.ndarray
    n_columns: int
    weights: np.ndarray = field(default_factory=lambda: NO_WEIGHTS)

    def __post_init__(self) -> None:
        # numba compiles anew for every layout, index width and read-only flag.
        for name, dtype in DTYPES.items():
            array = np.ascontiguousarray(getattr(self, name), dtype)
            object.__setattr__(self, name, array if array.flags.writeable else array.copy())

    @property
    def n_rows(self) -> int:
        return len(self.indptr) - 1

    @property
    def size(self) -> int:
        return len(self.indices)

    @cached_property
    def counts(self) -> np.ndarray:
        return self.indptr[1:] - self.indptr[:-1]

    @property
    def shares(self) -> np.ndarray:
        return np.minimum(self.weights, 1)

    @cached_property
    def effective_counts(self) -> np.ndarray:
        """The sum of each row's shares."""
        if len(self.weights) == 0:
            return self.counts
        return np.bincount(self.cell_rows(), self.shares, self.n_rows)

    def effective_column_counts(self) -> np.ndarray:
        return np.bincount(self.indices, self.shares if len(self.weights) else None, self.n_columns)

    def cell_rows(self) -> np.ndarray:
        """The row of every cell."""
        return np.repeat(np.arange(self.n_rows), self.counts)

    def rows_of(self, positions: np.ndarray) -> np.ndarray:
        """The rows of the cells stored at these positions."""
        return np.searchsorted(self.indptr, positions, side="right") - 1

    def column_counts(self) -> np.ndarray:
        return np.bincount(self.indices, minlength=self.n_columns)

    def matrix(self, values: np.ndarray) -> csr_array:
        """With these values. SciPy would widen the indices to the type of ``indptr``."""
        indptr = self.indptr.astype(np.promote_types(np.int32, np.min_scalar_type(-self.size - 1)))
        return csr_array((values, self.indices, indptr), (self.n_rows, self.n_columns))

    def sum_by_row(self, table: np.ndarray) -> np.ndarray:
        """For each row, the sum of the table's rows at its columns."""
        return self.matrix(np.ones(self.size)) @ table

    def with_values(self, values: np.ndarray) -> "Cells":
        return Cells(self.indptr, self.indices, values, self.n_columns, self.weights)

    def for_kernels(self, weights: np.ndarray) -> Arrays:
        return self.indptr, self.indices, np.asarray(self.values, np.float64), weights

    def runs(self, values: np.ndarray, weights: np.ndarray) -> list[tuple[slice, Arrays]]:
        """The `scatter_chunks`, each with its cells as the kernels take them."""
        arrays = self.indices, values, weights
        return [(at, (self.indptr[at.start : at.stop + 1], *arrays)) for at in self.scatter_chunks]

    def weights_times(self, factors: np.ndarray) -> np.ndarray:
        """Either may be empty, which stands for ones."""
        if len(self.weights) and len(factors):
            return self.weights * factors
        return factors if len(factors) else self.weights

    def weights_from(self, few: "Cells") -> np.ndarray:
        """A weight for every cell: its own, times its value if it is among the ``few``."""
        if few.size == 0:
            return self.weights
        weights = np.ones(self.size, np.float32)
        _overwrite(self.indptr, self.indices, (few.indptr, few.indices, few.values), weights)
        return self.weights_times(weights)

    def positions(self, rows: np.ndarray) -> np.ndarray:
        """Where the cells of these rows are stored."""
        return _ranges(self.indptr[rows], self.indptr[rows + 1])[1]

    def take(self, rows: np.ndarray) -> "Cells":
        rows = np.asarray(rows, np.int64)
        return self.between(self.indptr[rows], self.indptr[rows + 1])

    def between(self, starts: np.ndarray, stops: np.ndarray) -> "Cells":
        """A row for each range of positions."""
        return self.at(*_ranges(starts, stops))

    def span(self, rows: slice) -> "Cells":
        """A view of consecutive rows."""
        if rows == slice(0, self.n_rows):
            return self
        indptr = self.indptr[rows.start : rows.stop + 1]
        return self.at(indptr - indptr[0], slice(indptr[0], indptr[-1]))

    def keep(self, mask: np.ndarray) -> "Cells":
        """The same rows with only the cells where ``mask`` is true."""
        return self.at(self.indptr - np.searchsorted(np.flatnonzero(~mask), self.indptr), mask)

    def pick(self, positions: np.ndarray) -> "Cells":
        """The same rows with only the cells at these rising positions."""
        return self.at(np.searchsorted(positions, self.indptr), positions)

    def at(self, indptr: np.ndarray, at: np.ndarray | slice) -> "Cells":
        """Some of the cells, cut into new rows."""
        weights = self.weights[at] if len(self.weights) else NO_WEIGHTS
        return Cells(indptr, self.indices[at], self.values[at], self.n_columns, weights)

    def compact(self) -> tuple[np.ndarray, "Cells"]:
        """The columns that have any cells, and the cells with only those numbered."""
        touched, places = np.unique(self.indices, return_inverse=True)
        return touched, Cells(self.indptr, places, self.values, len(touched), self.weights)

    def transpose(self) -> "Cells":
        """The same cells by column: a stable counting sort, which keeps repeats."""
        turned, weights = self.matrix(self.values).tocsc(), self.weights
        weights = self.matrix(weights).tocsc().data if len(weights) else weights
        return Cells(turned.indptr, turned.indices, turned.data, self.n_rows, weights)

    def split(self, n_chunks: int) -> list[slice]:
        """At most so many runs of rows, of about equal work."""
        if n_chunks <= 1:
            return [slice(0, self.n_rows)]
        work = self.indptr + LINE_COST * np.arange(self.n_rows + 1)
        edges = np.unique(np.searchsorted(work, np.linspace(0, work[-1], n_chunks + 1)))
        return [slice(int(start), int(stop)) for start, stop in pairwise(edges)]

    @cached_property
    def chunks(self) -> list[slice]:
        n_chunks = (self.size + LINE_COST * self.n_rows) // CHUNK_CELLS
        return self.split(n_chunks + n_chunks % 2)

    @cached_property
    def scatter_chunks(self) -> list[slice]:
        most = self.size // max(CHUNK_CELLS, SCATTER_CELLS_PER_COLUMN * self.n_columns)
        return self.split(min((most + 2) // 4 * 2, MAX_SCATTER_CHUNKS))


def stack(parts: list[Cells]) -> Cells:
    """The rows of all the parts, in order."""
    indptr = np.append(0, np.cumsum(np.concatenate([part.counts for part in parts])))
    arrays = zip(*((part.indices, part.values, part.weights) for part in parts), strict=True)
    indices, values, weights = map(np.concatenate, arrays)
    return Cells(indptr, indices, values, parts[0].n_columns, weights)


@kernel
def _overwrite(indptr: np.ndarray, indices: np.ndarray, chosen: Arrays, out: np.ndarray) -> None:
    few_indptr, few_indices, few_values = chosen
    for row in range(len(indptr) - 1):
        cell, stop = read(indptr, row), read(indptr, row + 1)
        for few in range(read(few_indptr, row), read(few_indptr, row + 1)):
            while cell < stop and read(indices, cell) < read(few_indices, few):
                cell += 1
            if cell < stop and read(indices, cell) == read(few_indices, few):
                write(out, cell, read(few_values, few))


def _ranges(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each range begins once they are joined, and all their positions."""
    indptr = np.append(0, np.cumsum(stops - starts))
    return indptr, np.repeat(starts - indptr[:-1], stops - starts) + np.arange(indptr[-1])

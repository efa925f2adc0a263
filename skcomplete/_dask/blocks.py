"""The solver's row blocks, held by Dask workers."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from dask.delayed import Delayed

from .._kernels.blocks import Args, Blocks, Kind, Result, Sums, add_sums
from .tasks import FAN_IN, Held, Runner, merge_in_tree, share, task

# Every partition returns sums for all columns, so few are best; this many take a few GB.
MAX_CELLS_PER_PARTITION = 2**25


@dataclass(frozen=True)
class DaskBlocks(Blocks[Kind]):
    """Consecutive runs of rows, each a `Held` LocalBlocks that one thread works on."""

    runner: Runner
    partitions: list[Delayed]
    shape: tuple[int, int]
    size: int

    def map(self, function: Callable[[Kind, *Args], Result], *args: *Args) -> "DaskBlocks[Result]":
        """Apply a function to every block and keep the results on the workers."""
        partitions = self.runner.persist(self._call("map", function, args))
        return DaskBlocks(self.runner, partitions, self.shape, self.size)

    def sum(self, function: Callable[[Kind, *Args], Result], *args: *Args) -> Result:
        """Add the results up in a tree whose shape depends on the partitions alone."""
        sums = merge_in_tree(_add, self._call("sum", function, args))
        return _add(*self.runner.compute(sums)).value

    def update(
        self, function: Callable[[Kind, *Args], tuple[Result, Sums]], *args: *Args
    ) -> tuple["DaskBlocks[Result]", Sums]:
        pairs = self._call("update", function, args)
        kept, sums = ([task(_part, pair, at) for pair in pairs] for at in range(2))
        started = self.runner.persist([*kept, *merge_in_tree(_add, sums)])
        blocks: DaskBlocks = DaskBlocks(self.runner, started[: len(kept)], self.shape, self.size)
        return blocks, _add(*self.runner.compute(started[len(kept) :])).value

    def _call(self, method: str, function: Callable, args: tuple) -> list[Delayed]:
        # With few workers and a partition each, passing the call on would only add a round trip.
        direct = len(self.partitions) <= min(self.runner.n_workers, FAN_IN)
        call = Held((function, *args)) if direct else share((function, *args))
        name = getattr(function, "__name__", None)
        return [task(_apply, partition, method, call, name=name) for partition in self.partitions]


def partition_bounds(counts: np.ndarray, n_slots: int) -> np.ndarray:
    """Cut rows with these numbers of cells into runs of like size, equally many for each slot."""
    ends = np.cumsum(counts)
    size = int(ends[-1])
    n_partitions = n_slots * max(1, math.ceil(size / (n_slots * MAX_CELLS_PER_PARTITION)))
    cuts = np.searchsorted(ends, np.arange(1, n_partitions) * (size / n_partitions)) + 1
    return np.unique([0, *cuts[ends[cuts - 1] < size], len(counts)])


def _apply(partition: Held, method: str, call: Held) -> Held:
    return Held(getattr(partition.value, method)(*call.value))


def _part(pair: Held, at: int) -> Held:
    return Held(pair.value[at])


def _add(*sums: Held) -> Held:
    return Held(functools.reduce(add_sums, (held.value for held in sums)))

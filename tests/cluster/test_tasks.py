"""Running tasks leaves Dask as it was."""

import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import distributed  # noqa: F401 (imported within `config.set`, it would lose its settings)

from skcomplete._dask.tasks import Runner, task

THRESHOLD = "distributed.admin.large-graph-warning-threshold"


def test_overlapping_computations_leave_the_large_graph_threshold_as_it_was():
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def compute(entered, awaited):
        def wait():
            entered.set()
            assert awaited.wait(60)
            return dask.config.get(THRESHOLD)

        return Runner(n_threads=1).compute([task(wait)])

    with dask.config.set({THRESHOLD: "7 MB"}), ThreadPoolExecutor(2) as pool:
        first = pool.submit(compute, first_in, second_in)
        assert first_in.wait(60)
        second = pool.submit(compute, second_in, first_out)
        first.result()
        first_out.set()
        assert second.result() == ["1 PB"]
        assert dask.config.get(THRESHOLD) == "7 MB"

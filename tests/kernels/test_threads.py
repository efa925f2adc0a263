import threading

import pytest

from skcomplete._kernels.threads import available_threads, run, use_threads


def test_chunks_run_side_by_side_and_come_back_in_order():
    both = threading.Barrier(2, timeout=30)  # passes only if two chunks are in hand at once
    with use_threads(2):
        assert run(lambda chunk: (both.wait(), chunk)[1], range(6)) == list(range(6))


def test_an_error_in_any_chunk_reaches_the_caller_and_no_thread_is_left():
    with pytest.raises(ZeroDivisionError), use_threads(3):
        run(lambda chunk: 1 / (chunk - 7), range(20))
    assert not [t for t in threading.enumerate() if t.name.startswith("skcomplete")]


def test_the_limit_that_joblib_sets_for_its_workers_is_kept(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert available_threads() == 1

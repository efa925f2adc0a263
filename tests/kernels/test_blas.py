"""BLAS has one thread during a fit, and afterwards is as the caller left it."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from skcomplete._kernels import blas
from skcomplete._kernels.threads import run, use_threads


def limits():
    return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}


def in_thread(function):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


@pytest.fixture(autouse=True)
def three_threads():
    """Set from a thread that ends, so that none stays in control of OpenBLAS."""
    original = in_thread(lambda: threadpool_limits(3, "blas"))
    if limits() != {3}:
        pytest.skip("needs a BLAS with one limit for the process")
    yield
    in_thread(original.restore_original_limits)


@contextmanager
def fit_in_another_thread():
    """The thread lives on after its fit, which the yielded function ends."""
    with ThreadPoolExecutor(1) as pool:
        scope = blas.serial_blas()
        pool.submit(scope.__enter__).result()
        yield lambda: pool.submit(scope.__exit__, None, None, None).result()


def test_overlapping_fits_leave_the_limit_as_it_was():
    with fit_in_another_thread() as end_first, blas.serial_blas():
        assert limits() == {1}
        end_first()
    assert limits() == {3}


def test_after_a_fit_another_thread_can_set_limits():
    def limited():
        with threadpool_limits(2, "blas"):
            return limits()

    with blas.serial_blas():
        assert limits() == {1}
    assert in_thread(limited) == {2}


def test_a_fit_within_the_limits_of_its_caller():
    with threadpool_limits(2, "blas"):
        with blas.serial_blas():
            assert limits() == {1}
        assert limits() == {2}
    assert limits() == {3}


class LimitPerThread(threading.local):
    """A library that behaves as MKL does."""

    user_api, prefix, filepath, num_threads = "blas", "mock", "mock", 4

    def set_num_threads(self, limit):
        self.num_threads = limit

    def info(self, *args, **kwargs):
        return {name: getattr(self, name) for name in ("user_api", "filepath", "num_threads")}


def test_a_limit_for_each_thread_reaches_every_fit_and_helper(monkeypatch):
    library, controller, both = LimitPerThread(), ThreadpoolController(), threading.Barrier(2)
    controller.lib_controllers = [library]
    monkeypatch.setattr(blas, "_libraries", lambda: controller)
    with fit_in_another_thread() as end_first:
        with use_threads(2), blas.serial_blas():
            assert run(lambda _: (both.wait(30), library.num_threads)[1], range(2)) == [1, 1]
        assert library.num_threads == 4
        end_first()

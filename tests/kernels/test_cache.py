"""The compile cache is used, and is never stale."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba import njit

from skcomplete import _kernels
from skcomplete._estimators.common.progress import progress_bar

PROGRAM = """
import numpy as np
from kernels.probe import vector_length

print(vector_length(np.zeros(1)), sum(vector_length.stats.cache_hits.values()))
"""
PROBE = """
from .compiling import kernel
from .simd import lanes, load, total

@kernel
def vector_length(array):
    return lanes(array)

@kernel
def add_vector(array, offset):
    return total(load(array, offset))
"""


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A copy of the kernels, with one more in a file of its own."""
    for name in "NUMBA_CACHE_DIR", "NUMBA_BOUNDSCHECK":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    folder = tmp_path / "kernels"
    shutil.copytree(Path(_kernels.__file__).parent, folder, ignore=lambda *_: ["__pycache__"])
    (folder / "probe.py").write_text(PROBE)
    return folder


def run(package, program):
    command = [sys.executable, "-c", program]
    return subprocess.run(command, cwd=package.parent, capture_output=True, text=True)


def length_and_hits(package):
    result = run(package, PROGRAM)
    assert result.returncode == 0, result.stderr
    return tuple(map(int, result.stdout.split()))


@pytest.mark.slow
def test_an_edit_in_another_file_is_noticed(package):
    assert length_and_hits(package) == (8, 0)
    simd = package / "simd.py"
    simd.write_text(simd.read_text().replace("VECTOR_BYTES = 64", "VECTOR_BYTES = 32"))
    assert [length_and_hits(package) for _ in range(2)] == [(4, 0), (4, 1)]


@pytest.mark.slow
def test_bounds_can_be_checked_though_unchecked_code_is_cached(package, monkeypatch):
    program = "import numpy as np; from kernels.probe import add_vector\n"
    program += "for offset in 1, 2: print(add_vector(np.ones(16)[:9], offset))"
    assert run(package, program).stdout.split() == ["8.0", "8.0"]
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "1")
    checked = run(package, program)
    assert checked.stdout.split() == ["8.0"] and "IndexError" in checked.stderr


def test_the_progress_bar_says_when_a_kernel_is_being_compiled(capsys):
    with progress_bar(True, 1):
        njit(lambda: 0)()
    *earlier, last = capsys.readouterr().err.strip().split("\r")
    assert any(line.startswith("Compiling") for line in earlier) and last.startswith("Completing")


@pytest.mark.slow
def test_kernels_run_where_no_folder_is_writable(package, monkeypatch):
    shutil.rmtree(blocked := package / "__pycache__", ignore_errors=True)
    blocked.touch()  # Unlike a permission, a file in a folder's place stops root too.
    for name in "HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR":
        monkeypatch.setenv(name, str(blocked))
    assert [length_and_hits(package) for _ in range(2)] == [(8, 0), (8, 0)]

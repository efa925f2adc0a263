"""What a new process pays for compiling, with and without numba's cache."""

import os
import subprocess
import sys
import tempfile

from .report import print_table

IMPORT = """
import time
start = time.perf_counter()
import sklearn
print(time.perf_counter() - start)
"""
FIT_TWICE = """
import time
from skcomplete import RegularMatrixCompleter
from skcomplete.datasets import make_low_rank_observations
X = make_low_rank_observations(noise={noise}, random_state=0).X
marks = [time.perf_counter()]
for _ in range(2):
    RegularMatrixCompleter(random_state=0).fit(X)
    marks.append(time.perf_counter())
print(2 * marks[1] - marks[0] - marks[2])
"""


def startup() -> None:
    def seconds(code: str, **variables: str) -> float:
        command, environment = [sys.executable, "-c", code], os.environ | variables
        return float(subprocess.check_output(command, env=environment))

    unit = min(seconds(IMPORT) for _ in range(5))

    def rows():
        yield ["importing scikit-learn", f"{unit:.2f}", "1.0"]
        for kind, noise in (("noisy", 0.5), ("exact", 0.0)):
            with tempfile.TemporaryDirectory() as cache:
                for case in ("first fit ever", "first fit of a later process"):
                    extra = seconds(FIT_TWICE.format(noise=noise), NUMBA_CACHE_DIR=cache)
                    yield [f"{case}, {kind} data", f"{extra:.2f}", f"{extra / unit:.1f}"]

    print_table("Start-up", ["case", "extra seconds", "imports of scikit-learn"], rows())

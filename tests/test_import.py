"""Importing the package is cheap."""

import subprocess
import sys

PROGRAM = """
import sys
from numba.core import event

with event.install_recorder("numba:compile") as compiled:
    import skcomplete, skcomplete.datasets, skcomplete.diagnostics, skcomplete.plot
print(len(compiled.buffer), sorted({"dask", "distributed", "matplotlib"} & sys.modules.keys()))
"""


def test_import_compiles_nothing_and_loads_no_extra(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    result = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert result.stdout.strip() == "0 []", result.stderr

"""Importing the package is cheap, and it works where nothing can be cached."""

import shutil
import subprocess
import sys
from pathlib import Path

import skcomplete

PROGRAM = """
import sys
from numba.core import event

with event.install_recorder("numba:compile") as compiled:
    import skcomplete, skcomplete.datasets, skcomplete.diagnostics, skcomplete.plot
print(len(compiled.buffer), sorted({"dask", "distributed", "matplotlib"} & sys.modules.keys()))

from skcomplete._inputs.wide import read_table

print(read_table([[1, 2], [3, 4]]).cells.transpose().values, skcomplete.__file__)
"""


def test_import_compiles_nothing_loads_no_extra_and_needs_no_cache(tmp_path, monkeypatch):
    package = tmp_path / "skcomplete"
    shutil.copytree(
        Path(skcomplete.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file in the place of each cache folder stops root too, which permissions would not.
    for module in package.rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    for name in "HOME", "XDG_CACHE_HOME":
        monkeypatch.setenv(name, str(package / "__pycache__"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)

    result = subprocess.run(
        [sys.executable, "-c", PROGRAM], cwd=tmp_path, capture_output=True, text=True
    )
    expected = ["0 []", f"[1. 3. 2. 4.] {package / '__init__.py'}"]
    assert result.stdout.splitlines() == expected, result.stderr
    assert not list(tmp_path.rglob("*.nbi"))

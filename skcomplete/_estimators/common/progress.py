"""The progress bars of `verbose=1`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from tqdm import tqdm

from ..._kernels.compiling import on_compiling

COMPILING = "Compiling kernels, once after installing"


@contextmanager
def progress_bar(shown: bool, max_sweeps: int) -> Iterator[Callable[[float], None] | None]:
    """Yield the solver's `on_sweep` callback, or None when nothing is shown."""
    if not shown:
        yield None
        return
    with _bar("Completing", max_sweeps, "sweep") as bar:

        def on_sweep(residual: float) -> None:
            bar.set_postfix_str(f"residual={residual:.3g}", refresh=False)
            bar.update()

        yield on_sweep
        bar.total = bar.n  # A fit that stops early has finished too.


@contextmanager
def step_bar(shown: bool, n_steps: int, title: str = "Ranking") -> Iterator[Callable[[], object]]:
    """Yield what to call after each step of a fit."""
    with _bar(title, n_steps, "step") if shown else nullcontext() as bar:
        yield (lambda: None) if bar is None else bar.update


@contextmanager
def _bar(title: str, total: int, unit: str) -> Iterator[tqdm]:
    with (
        tqdm(total=total, desc=title, unit=unit) as bar,
        on_compiling(lambda is_on: bar.set_description(COMPILING if is_on else title)),
    ):
        yield bar

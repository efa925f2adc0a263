"""Learn a ranking: hide some events, fit the signals on the rest, blend them, and refit on all."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._kernels.blas import serial_blas
from ..._kernels.cells import Cells
from ..._kernels.signals import draw_candidates
from ..._kernels.threads import run, spans
from .blend import Blend, traits_of
from .blend_fitting import Examples, fit_blend
from .choices import Choices
from .directions import LISTS_AT_ONCE, PANEL, best_ridge, choices_of, power
from .events import distinct
from .hiding import Exam, hide_at_random, hide_the_latest
from .signals import Signals
from .top import among
from .trends import Trends

# Steps of Power without the hidden events, and then with them.
STEPS_BEFORE, STEPS_AFTER = 2, 2
N_STEPS = STEPS_BEFORE + STEPS_AFTER + 3
# The blend learns to order at most so many items for each list, mostly those with strong signals.
N_CANDIDATES = 150


def ranking_bytes(shape: tuple[int, int], n_events: int, width: int) -> int:
    """About the most memory that `learn_ranking` needs beside its input."""
    return 4 * width * (3 * shape[1] + 8 * width) + 48 * n_events + 8 * PANEL * shape[0]


def learn_ranking(
    pairs: Cells,
    events: Cells,
    width: int,
    *,
    timed: bool,
    repeats: bool,
    seed: int,
    on_step: Callable[[], object],
) -> tuple[Choices, Blend]:
    """`pairs` are the distinct ones of the `events`. `on_step` is called `N_STEPS` times."""
    rng = np.random.default_rng(seed)
    exam = (hide_the_latest if timed else hide_at_random)(events, rng)
    # A trend counts only what came before its moment, so it gives nothing hidden away.
    trends = Trends.of(events) if timed else None
    with serial_blas():
        start = rng.standard_normal((pairs.n_columns, width), np.float32)
        rest = exam.shown if events is pairs else distinct(exam.shown)
        leading = power(rest, start, STEPS_BEFORE, on_step)
        ridge = best_ridge(leading, rest, distinct(exam.queries.events), exam.sought)
        on_step()
        signals = Signals.of(exam.shown, trends, repeats)
        blend = _learn_blend(choices_of(leading, rest, ridge), signals, exam, rng)
        del exam, rest
        on_step()
        blend = replace(blend, signals=Signals.of(events, trends, repeats))
        on_step()
        # Directions that the hidden events alone show start from chance again.
        start[:, len(leading.values) :] = rng.standard_normal(start[:, len(leading.values) :].shape)
        leading = power(pairs, start, STEPS_AFTER, on_step)
    return choices_of(leading, pairs, ridge), blend


def _learn_blend(choices: Choices, signals: Signals, exam: Exam, rng: np.random.Generator) -> Blend:
    """Candidates are drawn without a look at what is sought, so the fit needs no correction."""
    offsets, traits = rng.random(exam.sought.n_rows), traits_of(exam.queries)

    def draw(at: slice) -> Examples:
        shape = at.stop - at.start, N_CANDIDATES
        items, found = np.full(shape, -1, np.int32), np.zeros((*shape, signals.size), np.float32)
        draw_candidates(*signals.read(choices, exam.queries.span(at)), offsets[at], (items, found))
        hits = (items >= 0) & among(np.arange(shape[0])[:, None], items, exam.sought.span(at))
        used = hits.any(axis=1)
        return Examples(found[used], items[used] >= 0, hits[used], traits[:, at][:, used])

    parts = run(draw, spans(len(offsets), LISTS_AT_ONCE))
    return fit_blend(signals, [part for part in parts if len(part.hits)])

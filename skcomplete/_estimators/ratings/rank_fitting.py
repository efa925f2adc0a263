"""Fit a recommender's two models: of what is chosen, and of the ratings if there are any."""

from dataclasses import replace

import numpy as np

from ..._inputs.layout import Layout
from ..._inputs.memory import require_memory
from ..._inputs.warn import warn
from ..._kernels.threads import use_threads
from ..._models.ranking.directions import n_vectors
from ..._models.ranking.learn import N_STEPS, learn_ranking, ranking_bytes
from ..common.parameters import draw_seed
from ..common.progress import step_bar
from ..common.records import Ranking, RatingsFit
from ..completers import BaseCompleter
from .catalogue import rated
from .feedback import feedback_of, mean_and_spread
from .fitting import Matrix, fit_completer


def fit_ranking(
    completer: BaseCompleter,
    matrix: Matrix,
    layout: Layout,
    n_components: int | None,
    feedback: str,
    repeats: bool,
) -> RatingsFit:
    """The completer also gives the seed, the threads and the progress bar."""
    pairs, shape = matrix.gathered(), (len(matrix.users), len(matrix.items))
    events = matrix.events or pairs
    width = n_vectors(shape, n_components)
    require_memory(
        ranking_bytes(shape, events.size, width),
        f"Ranking {shape[1]:,} items by {width:,} factors",
        "Give a lower n_components.",
    )
    catalogue, ratings = matrix._replace(cells=pairs).unfitted(), rated(pairs)
    if feedback in ("ratings", "counts") and ratings.size == 0:
        raise ValueError(f"feedback={feedback!r} says what y means, but there is no y.")
    if repeats and events.size == pairs.size:
        warn(
            "repeats=True, but no pair occurs twice in X, so the lists learn that nothing is "
            "chosen again. Give a row for each event, not a total for each pair."
        )
    feedback = feedback_of(ratings.values) if feedback == "auto" else feedback
    fitted, mean, spread = None, 0.0, 0.0
    if feedback == "ratings":
        mean, spread = mean_and_spread(ratings.values)
    if feedback == "ratings" and np.ptp(ratings.values) > 0:
        rows = fit_completer(completer, matrix._replace(cells=ratings)).rows
        catalogue, fitted = replace(catalogue, rows=rows), completer
    del ratings
    timed, seed = matrix.time_kind is not None, draw_seed(completer.random_state)
    with use_threads(completer.n_threads), step_bar(bool(completer.verbose), N_STEPS) as step:
        choices, blend = learn_ranking(
            pairs, events, width, timed=timed, repeats=repeats, seed=seed, on_step=step
        )
    ranking = Ranking(choices, shape[1], feedback, mean, spread, blend)
    return RatingsFit(fitted, catalogue, layout, ranking)

"""Choose among the candidates of a search over the rank."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

# Scores differ by rounding alone if by less than this share of the range of all candidates'.
ROUNDING = 1e-6


def smallest_rank(cv_results: Mapping[str, Any], metric: str = "score") -> int:
    """Pick the smallest rank whose score is within one standard error of the best.

    Pass it as ``refit=`` to a search, which otherwise picks a high rank on gains that are chance.
    The search then has no ``best_score_``.

    Parameters
    ----------
    cv_results : dict
        A search's ``cv_results_``, from two splits or more. The rank is the parameter ``rank``
        under any prefix, such as ``completer__rank``. Several of them are added up, and "auto"
        counts as the largest.
    metric : str, default="score"
        Which score to go by, if the search has several. Set it with `functools.partial`.

    Returns
    -------
    int
        The index of the best candidate of that rank.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from skcomplete import RegularMatrixCompleter, smallest_rank
    >>> from skcomplete.datasets import make_low_rank_observations
    >>> X = make_low_rank_observations(rank=4, oversampling=8, noise=0.3, random_state=0).X
    >>> completer, grid = RegularMatrixCompleter(random_state=0), {"rank": [2, 4, 8]}
    >>> GridSearchCV(completer, grid, cv=3, refit=smallest_rank).fit(X).best_params_
    {'rank': 4}
    """
    splits = [key for key in cv_results if re.fullmatch(rf"split\d+_test_{re.escape(metric)}", key)]
    scores = np.array([cv_results[key] for key in splits], float)
    if len(scores) == 0:
        names = [key.removeprefix("mean_test_") for key in cv_results if "mean_test_" in key]
        raise ValueError(
            f"The search has no score named {metric!r}. Choose one of {names} with "
            "refit=functools.partial(smallest_rank, metric=...)."
        )
    if len(scores) == 1:
        raise ValueError("smallest_rank needs two splits or more, to tell a gain from chance.")
    given = [
        [value for name, value in candidate.items() if name.split("__")[-1] == "rank"]
        for candidate in cv_results["params"]
    ]
    if not any(given):
        raise ValueError("smallest_rank needs a search over rank, or over <prefix>__rank.")
    ranks = np.array([np.inf if not own or "auto" in own else sum(own) for own in given])
    means = scores.mean(axis=0)
    rounds = np.asarray(cv_results.get("iter", 0))  # a halving search scores each on more rows
    running = np.flatnonzero(np.isfinite(means) & (rounds == rounds.max()))
    if len(running) == 0:
        raise ValueError("No candidate of the search has a finite score on every split.")
    best = running[means[running].argmax()]
    error = scores[:, best].std(ddof=1) / np.sqrt(len(scores))
    close = running[means[running] >= means[best] - max(error, ROUNDING * np.ptp(means[running]))]
    return int(min(close, key=lambda at: (ranks[at], -means[at])))

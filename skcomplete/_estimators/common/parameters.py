"""What each parameter of the estimators may be."""

import math
from collections.abc import Callable, Container
from numbers import Integral, Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

Rule = tuple[str, Callable[[Any], bool]]  # what is allowed, in words and as a test


def _is_integer(value: Any, minimum: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= minimum


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _is_flag(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def _is_word(value: Any, *words: str) -> bool:
    return isinstance(value, str) and value in words


def _is_range(value: Any) -> bool:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    is_pair = isinstance(value, tuple | list) and len(value) == 2
    if not (is_pair and all(end is None or _is_number(end) for end in value)):
        return False
    low, high = closed_range(value)
    return low < high


def closed_range(pair: Any) -> tuple[float, float]:
    """Return (low, high) with infinity for an open end."""
    low, high = pair
    return float(-math.inf if low is None else low), float(math.inf if high is None else high)


def _is_random_state(value: Any) -> bool:
    is_generator = isinstance(value, np.random.RandomState | np.random.Generator)
    return value is None or is_generator or (_is_integer(value, 0) and value < 2**32)


def _one_of(*words: str) -> Rule:
    return f"{', '.join(map(repr, words[:-1]))} or {words[-1]!r}", lambda v: _is_word(v, *words)


COUNT = ("an integer of at least 1", lambda v: _is_integer(v, 1))
AUTO_OR_COUNT = (f"'auto' or {COUNT[0]}", lambda v: _is_word(v, "auto") or _is_integer(v, 1))
FLAG = ("True or False", _is_flag)

RULES: dict[str, Rule] = {
    "rank": AUTO_OR_COUNT,
    "n_components": AUTO_OR_COUNT,
    "alpha": ("a number from 0 to 0.5", lambda v: _is_number(v) and 0 <= v <= 0.5),
    "beta": ("a number above 0 and below 1", lambda v: _is_number(v) and 0 < v < 1),
    "mu": ("a number of at least 1", lambda v: _is_number(v) and v >= 1),
    "center": FLAG,
    "scale": ("'auto', True or False", lambda v: _is_word(v, "auto") or _is_flag(v)),
    "use_pattern": FLAG,
    "add_indicator": FLAG,
    "value_range": (
        "'auto', None or (low, high) with low < high, where None leaves an end open",
        lambda v: v is None or _is_word(v, "auto") or _is_range(v),
    ),
    "output": _one_of("completed", "scores", "factors"),
    "gap_model": _one_of("auto", "low_rank", "mixture"),
    "n_trials": COUNT,
    "tol": ("a finite number of at least 0", lambda v: _is_number(v) and 0 <= v < math.inf),
    "max_iter": COUNT,
    "n_threads": (
        "None (all cores) or an integer of at least 1",
        lambda v: v is None or _is_integer(v, 1),
    ),
    "random_state": (
        "None, an integer from 0 to 2**32 - 1, a RandomState or a Generator",
        _is_random_state,
    ),
    "verbose": ("an integer of at least 0", lambda v: _is_flag(v) or _is_integer(v, 0)),
    "untrusted": _one_of("estimate", "baseline", "nan"),
    "n_draws": COUNT,
    "duplicates": _one_of("mean", "last", "error"),
    "unknown": _one_of("baseline", "nan", "error"),
    "n": COUNT,
    "feedback": _one_of("auto", "ratings", "counts", "interactions"),
    "repeats": FLAG,
}


def check_parameter(name: str, value: Any) -> None:
    """Raise a ValueError that names the parameter and says what it may be."""
    allowed, accepts = RULES[name]
    if not accepts(value):
        raise ValueError(f"{name} must be {allowed}; got {value!r}.")


def check_parameters(estimator: object, names: Container[str] = RULES) -> None:
    """Check those of the `names` that an estimator has."""
    for name, value in vars(estimator).items():
        if name in names:
            check_parameter(name, value)


def draw_seed(random_state: Any) -> int:
    """Turn a `random_state` argument into one integer."""
    check_parameter("random_state", random_state)
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31 - 1))
    return int(check_random_state(random_state).randint(2**31 - 1))

"""Warnings, and the wording that they share with errors."""

import inspect
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

PACKAGE = __name__.partition(".")[0]

SEPARATORS = ("\t", ";", "|")
ANY_SEPARATOR = (
    " If X comes from a file with semicolons or tabs, give its separator: "
    "pandas.read_csv(..., sep=';')."
)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the caller's own line, however deep in the package the cause was found."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == PACKAGE:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def show(value: Any) -> str:
    """Write a label or a value as the user would type it."""
    return repr(value.item() if isinstance(value, np.number | np.bool_ | np.character) else value)


def separator_advice(texts: Iterable[object]) -> str:
    """Return a sentence to append to a message if one of the texts looks like a whole line."""
    for text in texts:
        if not isinstance(text, str):
            continue
        sign = max(SEPARATORS, key=text.count)
        if sum(bool(field.strip()) for field in text.split(sign)) > 1:
            return (
                f" {text[:60]!r} looks like a whole line of a file whose separator is {sign!r}: "
                f"read it with pandas.read_csv(..., sep={sign!r})."
            )
    return ""

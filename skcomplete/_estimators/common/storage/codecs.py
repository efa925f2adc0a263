"""Turn records into builtins and NumPy arrays, and back, by a table of their fields."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Stored = dict[str, Any]


class Codec(NamedTuple):
    """How one value is stored and loaded. Neither function is called on None."""

    store: Callable[[Any], Any]
    load: Callable[[Any], Any]


def _plain(value: Any) -> Any:
    """A plain view, where joblib hands back a memory map."""
    return np.asarray(value) if isinstance(value, np.ndarray) else value


PLAIN, ARRAY = Codec(_plain, _plain), Codec(np.asarray, np.asarray)

_REQUIRED = object()


class Field(NamedTuple):
    """One entry of a stored record.

    A file without the `key` gets the `default`: a value, or a function of the stored record.
    """

    key: str
    codec: Codec = PLAIN
    default: Any = _REQUIRED

    def store(self, value: Any) -> Any:
        return None if value is None else self.codec.store(value)

    def load(self, record: Stored) -> Any:
        if self.key in record:
            return None if record[self.key] is None else self.codec.load(record[self.key])
        if self.default is _REQUIRED:
            raise ValueError(f"The stored model is damaged: it has no entry {self.key!r}.")
        return self.default(record) if callable(self.default) else self.default


def sequence(codec: Codec) -> Codec:
    """Store a tuple of values of one kind, or None."""
    return Codec(
        lambda values: [None if value is None else codec.store(value) for value in values],
        lambda stored: tuple(None if value is None else codec.load(value) for value in stored),
    )


def one_of(**choices: tuple[type, Codec]) -> Codec:
    """Store a record of any of several classes, with the keyword that names it under "type"."""
    names = {cls: name for name, (cls, _) in choices.items()}
    return Codec(
        lambda value: {"type": (name := names[type(value)]), **choices[name][1].store(value)},
        lambda stored: choices[stored["type"]][1].load(stored),
    )


def record(build: Callable[..., Any], alike: str = "", /, **others: Field) -> Codec:
    """Store some attributes, which `build` takes to make the object again.

    The words of `alike` are arrays or builtins, stored under their own names.
    """
    fields = {name: Field(name) for name in alike.split()} | others
    return Codec(
        lambda value: {f.key: f.store(getattr(value, name)) for name, f in fields.items()},
        lambda stored: build(**{name: field.load(stored) for name, field in fields.items()}),
    )

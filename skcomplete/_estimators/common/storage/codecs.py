"""Turn records into builtins and NumPy arrays, and back, by the annotations of their fields."""

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from types import NoneType, UnionType
from typing import Any, NamedTuple, get_args, get_origin

import numpy as np
import pandas as pd

from .labels import labels_from_state, labels_to_state
from .schema import KEYS, OLDER, TYPES, Stored


class Codec(NamedTuple):
    """How one value is stored and loaded."""

    store: Callable[[Any], Any]
    load: Callable[[Any], Any]


PLAIN = Codec(lambda value: value, lambda stored: stored)


def codec_of(kind: Any) -> Codec:
    """Builtins stay as they are, and so does an estimator, which stores itself."""
    members = [member for member in get_args(kind) if member not in (NoneType, ...)]
    if kind is np.ndarray:  # A plain view, where joblib hands back a memory map.
        return _or_none(Codec(np.asarray, np.asarray))
    if kind is pd.Index:
        return _or_none(Codec(labels_to_state, labels_from_state))
    if is_dataclass(kind) or hasattr(kind, "_fields"):
        return _or_none(_record(kind))
    if all(codec_of(member) is PLAIN for member in members):
        return PLAIN
    if get_origin(kind) is UnionType:
        return _or_none(_one_of(members)) if len(members) > 1 else codec_of(*members)
    if get_origin(kind) is not tuple or len(members) > 1:
        raise TypeError(f"The stored format has no way to hold a {kind}.")
    store, load = codec_of(*members)
    return Codec(lambda values: list(map(store, values)), lambda stored: tuple(map(load, stored)))


def _or_none(codec: Codec) -> Codec:
    return Codec(
        lambda value: None if value is None else codec.store(value),
        lambda stored: None if stored is None else codec.load(stored),
    )


def _one_of(kinds: list[type]) -> Codec:
    codecs = {TYPES[kind]: _record(kind) for kind in kinds}
    return Codec(
        lambda value: {"type": (name := TYPES[type(value)]), **codecs[name].store(value)},
        lambda stored: codecs[stored["type"]].load(stored),
    )


def _record(kind: Any) -> Codec:
    fields, older = inspect.signature(kind).parameters, OLDER.get(kind, {})
    keys = {name: name for name in fields} | KEYS.get(kind, {})
    codecs = {name: codec_of(field.annotation) for name, field in fields.items()}

    def store(record: Any) -> Stored:
        return {key: codecs[name].store(getattr(record, name)) for name, key in keys.items()}

    def load(stored: Stored) -> Any:
        found = {}
        for name, key in keys.items():
            if key in stored:
                found[name] = codecs[name].load(stored[key])
            elif name in older:
                found[name] = older[name](stored) if callable(older[name]) else older[name]
            elif fields[name].default is inspect.Parameter.empty:
                raise ValueError(f"The stored model is damaged: it has no entry {key!r}.")
        return kind(**found)

    return Codec(store, load)

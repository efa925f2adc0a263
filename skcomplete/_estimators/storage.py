"""Pickles that outlive internal changes: plain data, a format number and public class names."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeVar

from .stored_labels import labels_from_state, labels_to_state

# Raise this when the stored state changes, and convert older states in __setstate__.
FORMAT = 1

Class = TypeVar("Class", bound=type)


class Codec(NamedTuple):
    """How one attribute becomes builtins and NumPy arrays, and back."""

    to_state: Callable[[Any], Any]
    from_state: Callable[[Any], Any]


LABELS = Codec(labels_to_state, labels_from_state)


def public(cls: Class) -> Class:
    """Make pickles name the class as `skcomplete.<name>`, whichever file defines it."""
    cls.__module__ = "skcomplete"
    return cls


class PlainPickleMixin:
    """Store the attributes listed in `_codecs` as plain data; the others must be plain already."""

    _codecs: ClassVar[dict[str, Codec]] = {}

    def __getstate__(self) -> dict[str, Any]:
        attributes = dict(vars(self))
        for name, codec in self._codecs.items():
            if attributes.get(name) is not None:
                attributes[name] = codec.to_state(attributes[name])
        return {"format": FORMAT, "attributes": attributes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > FORMAT:
            raise ValueError(
                f"This {type(self).__name__} was saved in format {state['format']} by a newer "
                f"skcomplete; this release reads formats up to {FORMAT}. Upgrade skcomplete."
            )
        attributes = dict(state["attributes"])
        for name, codec in self._codecs.items():
            if attributes.get(name) is not None:
                attributes[name] = codec.from_state(attributes[name])
        vars(self).update(attributes)

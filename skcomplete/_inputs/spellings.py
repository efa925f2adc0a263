"""Text ids that differ only by outer spaces, case or Unicode form."""

import re
import unicodedata
from collections import Counter

import pandas as pd

from .warn import warn

# Ids such as "dQw4w9" are codes, in which case means something. They are told by this many ids,
# of which this share has one length and this share a capital right after a small letter.
CODES_SAMPLED, MIN_SAME_LENGTH, MIN_MIXED_CASE = 1000, 0.75, 0.1
MIXED_CASE = re.compile("[a-z][A-Z]")

# Spaces that `str.strip` does not know: zero-width ones, and a byte-order mark.
INVISIBLE = "\u200b\u2060\ufeff"


class Spellings:
    """Remembers one spelling of each id, to warn when another turns up."""

    def __init__(self, known: list[str], what: str) -> None:
        self._what = what
        self._fold_case = not _are_codes(known[:: 1 + len(known) // CODES_SAMPLED])
        self._first: dict[str, str] = {}
        self.learn(known)

    def learn(self, labels: list[str]) -> None:
        for label in labels:
            self._first.setdefault(self._plain(label), label)

    def check(self, labels: list[str]) -> None:
        """Warn of those that respell a remembered id."""
        firsts = map(self._first.get, map(self._plain, labels), labels)
        if pairs := [pair for pair in zip(firsts, labels, strict=True) if pair[0] != pair[1]]:
            one, other = pairs[0]
            write = repr if one.strip().lower() == other.strip().lower() else ascii
            warn(
                f"The {self._what} {write(one)} and {write(other)} differ only by outer spaces, "
                f"case or Unicode form, and count as two ({len(pairs):,} such pair(s)). If they "
                "are one, clean them with .str.normalize('NFKC').str.strip().str.casefold()."
            )

    def _plain(self, label: str) -> str:
        if not label.isascii():
            label = unicodedata.normalize("NFKC", label).strip().strip(INVISIBLE)
        return label.strip().casefold() if self._fold_case else label.strip()


def warn_of_respellings(labels: pd.Index, what: str) -> None:
    """Warn if two of these distinct labels seem to be one. `what` is a plural, as "user ids"."""
    if labels.dtype.kind in "biufmM":
        return
    texts = [label for label in labels.tolist() if isinstance(label, str)]
    joined = "".join(texts)
    one_case = joined in (joined.lower(), joined.upper())
    if joined.isascii() and one_case and joined.split() == [joined]:
        return  # As with most machine-made ids, and found much sooner.
    Spellings(texts, what).check(texts)


def _are_codes(labels: list[str]) -> bool:
    same_length = max(Counter(map(len, labels)).values(), default=0)
    mixed_case = sum(MIXED_CASE.search(label) is not None for label in labels)
    return same_length > MIN_SAME_LENGTH * len(labels) and mixed_case > MIN_MIXED_CASE * len(labels)

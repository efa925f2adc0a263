"""Pickles that outlive internal changes: plain data, a format number and public class names.

Start reading at ``schema.py``.
"""

from ..records import CompleterFit, RatingsFit, SeriesFit, TableFit
from .codecs import codec_of
from .pickling import StoredEstimator, public

COMPLETER, RATINGS, SERIES, TABLE = map(codec_of, (CompleterFit, RatingsFit, SeriesFit, TableFit))

__all__ = ["COMPLETER", "RATINGS", "SERIES", "TABLE", "StoredEstimator", "public"]

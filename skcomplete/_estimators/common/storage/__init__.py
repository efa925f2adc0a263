"""Pickles that outlive internal changes: plain data, a format number and public class names.

Start reading at ``schema.py``.
"""

from .pickling import StoredEstimator, public
from .schema import COMPLETER, RATINGS, SERIES, TABLE

__all__ = ["COMPLETER", "RATINGS", "SERIES", "TABLE", "StoredEstimator", "public"]

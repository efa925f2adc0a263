"""Descent and Fix on plain arrays. Start reading at ``solution.py``, then ``loop.py``."""

# ruff: noqa: F401
from .bayes.pattern import SideFeatures
from .data.scaling import TABLE_DENSITY
from .fit import Stop
from .held_out import HeldOut
from .settings import Settings, working_bytes
from .solution import Solution, solve
from .steps.power import Leading, Operator, Part

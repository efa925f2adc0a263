"""Descent and Fix on plain arrays. Start reading at ``solution.py``, then ``loop.py``."""

from .bayes.side import SideFeatures
from .control.convergence import Stop
from .data.scaling import TABLE_DENSITY
from .held_out import HeldOut
from .settings import Settings, working_bytes
from .solution import Solution, solve
from .steps.power import Leading, Operator, Part

__all__ = [
    "TABLE_DENSITY",
    "HeldOut",
    "Leading",
    "Operator",
    "Part",
    "Settings",
    "SideFeatures",
    "Solution",
    "Stop",
    "solve",
    "working_bytes",
]

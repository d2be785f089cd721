"""A lab for multi-frequency electromagnetic tomography.

instrument ─ record ─┐
                     ├─ measurement ─ prepare ─ problem ─ reconstruct ─ result ─ find_lesions
phantom ── simulate ─┘                            │
                          a user's file ─ open_problem
"""

from ._version import __version__
from .acquisition import calibrate, record
from .errors import InputError, TrustWarning
from .examples import example
from .files import load, save
from .forward import simulate
from .inverse import find_lesions, reconstruct, score, sweep
from .preparation import prepare, truth_of
from .problem_files import open_problem
from .problems import make_problem
from .tables import open_measurement

__all__ = [
    "InputError",
    "TrustWarning",
    "__version__",
    "calibrate",
    "example",
    "find_lesions",
    "load",
    "make_problem",
    "open_measurement",
    "open_problem",
    "prepare",
    "reconstruct",
    "record",
    "save",
    "score",
    "simulate",
    "sweep",
    "truth_of",
]

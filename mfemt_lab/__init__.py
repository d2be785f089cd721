"""A lab for multi-frequency electromagnetic tomography."""

from ._version import __version__
from .errors import InputError, TrustWarning
from .files import load, save

__all__ = ["InputError", "TrustWarning", "__version__", "load", "save"]

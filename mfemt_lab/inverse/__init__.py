"""The inverse stage: from a problem to an image, and what can be read from the image."""

from .auto import LEAST_ITERATIONS
from .lesions import find_lesions, findings
from .methods import METHODS
from .reconstruction import glance, reconstruct
from .scoring import score
from .sweeping import sweep

__all__ = [
    "LEAST_ITERATIONS",
    "METHODS",
    "find_lesions",
    "findings",
    "glance",
    "reconstruct",
    "score",
    "sweep",
]

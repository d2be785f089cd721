"""The inverse stage: from a problem to an image, and what can be read from the image."""

from .auto import LEAST_ITERATIONS
from .lesions import find_lesions
from .methods import METHODS
from .reconstruction import reconstruct
from .scoring import score
from .sweeping import sweep

__all__ = ["LEAST_ITERATIONS", "METHODS", "find_lesions", "reconstruct", "score", "sweep"]

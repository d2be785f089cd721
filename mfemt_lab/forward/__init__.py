"""The forward model: from coils, materials and bodies to what the instrument measures."""

from .coils import Gradiometer, Loop, Ring

__all__ = ["Gradiometer", "Loop", "Ring"]

"""Plots, which turn a dataset into a HoloViews object, and panels, which add widgets to them.

In a notebook, call `setup()` first.
"""

from .instrument import calibration_lines, phase_map, waveform
from .physics import eddy_currents, scene, sensitivity_map, spectra
from .pictures import save_picture
from .results import compare, convergence, overview, residual, study
from .style import setup
from .tiles import image

__all__ = [
    "calibration_lines",
    "compare",
    "convergence",
    "eddy_currents",
    "image",
    "overview",
    "phase_map",
    "residual",
    "save_picture",
    "scene",
    "sensitivity_map",
    "setup",
    "spectra",
    "study",
    "waveform",
]

"""The general series against special cases, worked out from their own, simpler formulae."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mfemt_lab.forward import Loop, Sphere, sphere_impedance


def relative_change(sphere, radius, **options):
    upper, lower = (Loop((0, 0, z), (0, 0, 1), radius) for z in (0.06, -0.06))
    in_air = 2j * np.pi * 6.25e6 * upper.mutual_inductance(lower)
    return sphere_impedance(sphere, upper, lower, **options) / in_air


@pytest.mark.parametrize(
    ("material", "skin_effect", "expected"),
    [
        (1.0, False, -7.41862e-3j),
        (5.13, True, -1.85503e-3 - 3.79735e-2j),
        ("grey matter", True, 1.06383e-3 - 1.82043e-3j),
    ],
)
def test_between_coaxial_loops(material, skin_effect, expected):
    change = relative_change(Sphere((0, 0, 0), 0.04, material), 0.01, skin_effect=skin_effect)
    assert_allclose(change, expected, rtol=1e-5)


def test_off_the_axis_of_two_dipoles():
    assert_allclose(relative_change(Sphere((0.03, 0, 0), 0.02, 1), 1e-5), -3.26571e-5j, rtol=1e-5)


@pytest.mark.parametrize(("degrees", "micro_ohms"), [(30, 6.52922), (90, -1.21141)])
def test_in_a_ring(degrees, micro_ohms):
    axes = [np.array([np.cos(a), np.sin(a), 0]) for a in np.radians([0, degrees])]
    loops = [Loop(0.06 * axis, axis, 0.01) for axis in axes]
    change = sphere_impedance(Sphere((0, 0, 0), 0.04, 1), *loops)
    assert_allclose(change, micro_ohms * 1e-6, rtol=1e-5)

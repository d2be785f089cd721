import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.constants import mu_0

from mfemt_lab import InputError
from mfemt_lab.forward import Loop, Ring


@pytest.mark.parametrize("seed", range(5))
def test_a_loop_of_any_pose_obeys_biot_and_savart(seed):
    random = np.random.default_rng(seed)
    loop = Loop(random.normal(0, 0.02, 3), random.normal(size=3), random.uniform(0.002, 0.02))
    on_axis = loop.centre + np.outer([0, 0.01, -0.3], loop.axis)
    points = np.vstack([random.normal(0, 0.05, (20, 3)), on_axis + 1e-5, on_axis])
    wire = loop.wire(2000)
    steps = np.cross(loop.axis, wire - loop.centre) * 2 * np.pi / len(wire)
    apart = points[:, None] - wire
    distance = np.linalg.norm(apart, axis=-1, keepdims=True)
    field = mu_0 / (4 * np.pi) * np.sum(np.cross(steps, apart) / distance**3, axis=1)
    potential = mu_0 / (4 * np.pi) * np.sum(steps / distance, axis=1)
    assert_allclose(loop.field(points), field, rtol=1e-7, atol=1e-18)
    assert_allclose(loop.potential(points), potential, rtol=1e-7, atol=1e-20)


def test_mutual_inductance_is_maxwells():
    first, second = (Loop((0, 0, z), (0, 0, 1), 0.01) for z in (0, 0.02))
    assert_allclose(first.mutual_inductance(second), 1.4185993e-9, rtol=1e-7)


def test_the_reference_is_what_the_receivers_leave_in_air():
    ring = Ring(residual=0.03)
    coil = ring.coils[4]
    front, back = (coil.exciter.mutual_inductance(loop) for loop in coil.receivers)
    assert_allclose(ring.reference(1e6), 2e6j * np.pi * (front - 1.03 * back), rtol=1e-9)


def test_coils_face_the_centre_and_count_anticlockwise():
    assert_allclose(Ring().coils[3].centre, (0, 0.06, 0), atol=1e-15)
    ring = Ring(8, 0.2, centre=[0.01, 0.02, 0.03], axis=[1, 1, 0], rotation=10)
    for coil in ring.coils:
        assert_allclose(coil.centre + 0.1 * np.array(coil.axis), ring.centre)
        assert abs(np.dot(coil.axis, ring.axis)) < 1e-12
    assert [each.shape for each in ring.fields(np.zeros((5, 3)))] == [(8, 5, 3)] * 2


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Ring(diameter=120), "millimetres"),
        (lambda: Ring(count=24), "overlap"),
        (lambda: Ring(residual=0), "residual"),
        (lambda: Loop((0, 0, 60), (0, 0, 1), 0.01), "millimetres"),
        (lambda: Loop((0, 0), (0, 0, 1), 0.01), "three numbers"),
        (lambda: Loop((0, 0, 0), (0, 0, 0), 0.01), "direction"),
    ],
)
def test_bad_coils_are_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mfemt_lab import InputError, phantoms
from mfemt_lab.forward import Cylinder, Model, Ring, Sphere, Voxels, sphere_impedance, tissue

RING = Ring(count=4, rotation=20)
HEAD = phantoms.head(ring=RING)
BRAIN = tissue("grey matter")


def solved(phantom, **options):
    return Model(phantom, frequencies=[4e5, 6e6], **{"cell": 0.005, **options})


def error(values, exact):
    """The worst frequency's relative error."""
    return np.max(np.linalg.norm(values - exact, axis=-1) / np.linalg.norm(exact, axis=-1))


@pytest.fixture(scope="module")
def model():
    return solved(HEAD)


def test_each_channel_is_its_exciter_and_its_opposed_receivers():
    ball = Sphere((0.01, 0.015, 0.005), 0.02, BRAIN)
    exact = [
        sphere_impedance(ball, one.exciter, other.receivers[0], 6e6)
        - 1.01 * sphere_impedance(ball, one.exciter, other.receivers[1], 6e6)
        for one in RING.coils
        for other in RING.coils
    ]
    assert_allclose(
        Model([ball], RING, 6e6, cell=0.003).ratio[0], exact / RING.reference(6e6), rtol=1e-3
    )


def test_two_grids_agree_far_below_an_infarcts_signal(model):
    assert 0 < error(solved(HEAD, cell=0.004, offset=(0.3, 0.4, 0.2)).ratio, model.ratio) < 2e-4


def test_responses_match_finite_differences(model):
    up, down = (solved(phantoms.head(ring=RING, brain=BRAIN.scaled(f))) for f in (1.01, 0.99))
    slope = (up.ratio - down.ratio) / (0.02 * model.conductivities[:, 1:])
    assert error(model.responses[1], slope) < 1e-4


def test_the_shift_derivative_matches_finite_differences(model):
    step = np.array([1e-4, -2e-4, 0])
    change = (model.moved(step).ratio - model.moved(-step).ratio) / 2
    assert error(np.tensordot(step, model.shift_derivative, 1), change) < 3e-3


def test_a_lesion_added_to_the_healthy_solution_is_the_one_solved_afresh(model):
    for material in ("blood", 0):
        lesion = Cylinder((0.02, 0.01, 0), 0.007, 0.02, material)
        added = solved(replace(HEAD, lesions=[lesion]))
        afresh = solved(replace(HEAD, bodies=[*HEAD.bodies, lesion]))
        # Solved afresh, the whole head's grid error enters a signal some 40 times smaller.
        assert error(added.ratio - model.ratio, afresh.ratio - model.ratio) < 0.03
        assert error(added.responses[1], afresh.responses[1]) < 1e-3


def test_sensitivity_matches_finite_differences():
    centre, box = (0.018, -0.011, 0.002), (0.004, 0.004, 0.01)
    up, down = (
        solved(replace(HEAD, bodies=[*HEAD.bodies, voxel]), cell=0.004)
        for voxel in (Voxels([[[1]]], {1: BRAIN.scaled(f)}, box, centre) for f in (1.05, 0.95))
    )
    model = solved(HEAD, cell=0.004)
    slope = (up.ratio - down.ratio) / (0.1 * model.conductivities[:, 1:])
    assert error(model.sensitivity([centre], size=0.004, height=0.01).values[..., 0], slope) < 0.02


def test_sensitivities_in_3d_add_up_to_the_responses(model):
    axis = np.arange(-0.044, 0.045, 0.008)
    centres = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    total = model.sensitivity(centres, size=0.008).sum("pixel").values
    assert error(total, model.responses.sum(axis=0)) < 0.03


def test_the_papers_sensitivity_is_that_of_a_grain_in_air(model):
    centre, size = (0.01, 0.02, 0), 0.001
    grain = Model(Sphere(centre, size / 2, 1), RING, model.frequencies, cell=size / 8)
    column = model.sensitivity([centre[:2]], size=size, fields="magnetic").values[..., 0]
    assert error(column * np.pi / 6, grain.ratio) < 2e-3


def test_the_cut_plane_is_labelled_and_ends_with_the_body(model):
    plane = model.sensitivity(size=0.004)
    assert plane.sizes["pixel"] * 0.004**2 == pytest.approx(np.pi * 0.041 * 0.044, rel=0.03)
    assert (plane.z == 0).all()
    assert plane.sel(channel=7).excitation == 2
    assert len(model.pixels(0.004, volume=True)) * 0.004**3 == pytest.approx(
        HEAD.bodies[0].volume, rel=0.03
    )
    with pytest.raises(InputError, match="memory"):
        model.pixels(1e-5, volume=True)


def test_eddy_currents_follow_the_surface_and_stop_there():
    ball = Sphere((0.01, 0.015, 0.005), 0.02, 1)
    model = Model(ball, RING, 6e6, cell=0.003)
    normals = (ball.surface(12) - ball.centre) / ball.radius
    for field in model.electric_fields(ball.centre + 0.0199 * normals):
        assert np.abs(np.sum(field * normals, axis=-1)).max() < 0.03 * np.abs(field).max()
    assert not np.any(model.electric_fields(ball.centre + 0.0201 * normals))

"""Small problems that solve in a blink."""

import numpy as np

import mfemt_lab as ml


def random_problem(region, channels=12, frequencies=3, seed=0):
    rng = np.random.default_rng(seed)
    J = rng.standard_normal((channels, region.sum()))
    truth = np.zeros((frequencies, region.sum()))
    truth[:, 3:7] = rng.uniform(0.5, 2, (frequencies, 4))
    signal = truth @ J.T + 0.1 * rng.standard_normal((frequencies, channels))
    return ml.make_problem(J, signal, mask=region, truth=truth)


def coarse_example(*args, **options):
    """The example on every other pixel each way, with the same noise."""
    problem = ml.example(*args, **options)
    small = problem.isel(pixel=(problem["row"] % 2 == 0) & (problem["column"] % 2 == 0))
    lost = problem["truth"] @ problem["sensitivity"] - 4 * small["truth"] @ small["sensitivity"]
    return small.assign(
        signal=small["signal"].copy(data=(small["signal"] - lost).values),
        sensitivity=small["sensitivity"].copy(data=4 * small["sensitivity"].values),
    )


def first_icc(result, truth=None):
    return ml.score(result, truth)["icc"].values[0]


def assert_close(found, expected, share):
    """Within a share of the largest expected value, so that zeros cannot pass for a tiny signal."""
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * np.abs(expected).max())

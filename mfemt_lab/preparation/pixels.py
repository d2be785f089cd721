"""The pixels of a prepared problem: cubes, or columns as tall as the signal says."""

from collections.abc import Callable
from functools import cache

import numpy as np
import xarray as xr
from tqdm import tqdm

from .. import phantoms, problems
from ..datasets import variable
from ..inverse import find_lesions, glance
from .healthy import Healthy, project_out

_USUAL_HEIGHT = 0.022  # m
_STEP = 1.25**0.2  # the ratio between the heights that can be chosen
_STRIDE, _FURTHEST = 5, 25  # in such steps: how the search moves, and how far either way
_CONVINCING = 10.0  # the gain in log evidence that a move must bring
_PATIENCE = 15  # seconds before a progress bar appears


def usual_height(anatomy: phantoms.Phantom) -> float:
    """The columns' height where it is not fitted, and where the fit starts."""
    return anatomy.lesion_height or min(anatomy.width / 4, _USUAL_HEIGHT)


def with_pixels(
    signals: xr.Dataset, body: Healthy, size: float, height: float | None, fields: str = "electric"
) -> xr.Dataset:
    """The whole problem, on columns of `height`, or else on cubes."""
    pixels = body.sensitivity(size, height, fields)
    J, points = pixels.values[signals["channel"].values - 1], problems.places(pixels)
    if "ignored" in signals:
        J = project_out(J.T, signals["ignored"].values).T
    room = size**2 * (height or size) * body.anatomy.host_region(points)
    return (
        signals.assign(
            sensitivity=variable(("channel", "pixel"), J, "degree/(S/m)", "sensitivity"),
            lesion_room=variable(
                "pixel", room, "m^3", "volume of the pixel, where a lesion can lie"
            ),
        )
        .assign_coords(problems.place_coords(points))
        .assign_attrs(height=height or size)
    )


def _best_step(look: Callable[[int], xr.Dataset]) -> int:
    """Climb the evidence from step 0. `look` gives a result for a step.

    Tall columns could make a lesion out of an error in the anatomy. So the answer is 0 if no lesion
    is in sight there, or if the best step still does not explain the signal.
    """

    def evidence(step: int) -> float:
        return -look(step)["cost"].item() / 2

    if not find_lesions(look(0)).sizes["lesion"]:
        return 0
    at = 0
    while True:
        below, here, above = (evidence(at + k * _STRIDE) for k in (-1, 0, 1))
        towards = at + (_STRIDE if above > below else -_STRIDE)
        if max(below, above) < here + _CONVINCING or abs(towards) == _FURTHEST:
            break
        at = towards
    tried = [at, towards]
    if (bend := 2 * here - below - above) > _CONVINCING:  # try the top of the parabola
        tried.append(at + round(_STRIDE * np.clip((above - below) / (2 * bend), -1, 1)))
    best = max(tried, key=evidence)
    better = evidence(best) > evidence(0) + _CONVINCING and not look(best).attrs["warning"]
    return best if better else 0


def at_fitted_height(signals: xr.Dataset, body: Healthy, size: float, start: float) -> xr.Dataset:
    """The problem on the columns under which the default method finds the most evidence.

    Columns of the wrong height cannot give a lesion's signal from its own place, so the image
    would move it, or add ghosts.
    """
    progress = tqdm(desc="Trying heights of pixel", unit="height", leave=False, delay=_PATIENCE)

    @cache
    def look(step: int) -> xr.Dataset:
        result = glance(with_pixels(signals, body, size, start * _STEP**step))
        progress.update()
        return result

    with progress:
        return with_pixels(signals, body, size, start * _STEP ** _best_step(look))

"""From an image to a list of lesions. This is a research tool, not a medical device."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.special import ndtr

from .. import grid, problems
from ..datasets import COUNT, variable
from ..errors import InputError, number

_KINDS = {1: "haemorrhagic", -1: "ischaemic"}  # by the sign of the change
_BLOB_LEVEL = 0.3  # of the image's peak
_VOLUME_DOUBT = 0.3  # the share by which the linear model is taken to misjudge a volume


@dataclass(frozen=True)
class _Candidate:
    """`total` is the change summed over pixels and frequencies, and `spread` its deviation."""

    centre: np.ndarray
    radius: float
    total: float
    spread: float
    presence: float


def _from_objects(result: xr.Dataset) -> list[_Candidate]:
    """The default method's objects. Those of one sign that overlap are one lesion."""
    fields = (
        result["object_centre"].values,
        result["object_radius"].values,
        result["object_spectrum"].sum("frequency").values,
        np.linalg.norm(result["object_root_covariance"].sum("frequency").values, axis=-1),
        result["object_probability"].values,
    )
    found: list[_Candidate] = []
    for new in sorted(map(_Candidate, *fields), key=lambda each: -abs(each.total)):
        for k, old in enumerate(found):
            gap = np.linalg.norm(new.centre - old.centre)
            if new.total * old.total > 0 and gap < new.radius + old.radius:
                found[k] = _Candidate(
                    (old.total * old.centre + new.total * new.centre) / (old.total + new.total),
                    float(np.hypot(old.radius, new.radius)),
                    old.total + new.total,
                    max(old.spread, new.spread),
                    min(old.presence + new.presence, 1.0),
                )
                break
        else:
            found.append(new)
    return found


def _from_image(result: xr.Dataset) -> list[_Candidate]:
    """Any other method's patches. Their pixels' errors are taken as fully correlated."""
    points, image = problems.places(result), result["conductivity"].sum("frequency").values
    spread = result.get("uncertainty", 0 * result["conductivity"]).sum("frequency").values
    size = grid.spacing(points)
    return [
        _Candidate(
            np.average(points[pixels], axis=0, weights=np.abs(image[pixels])),
            size * (len(pixels) / np.pi) ** 0.5,
            image[pixels].sum(),
            spread[pixels].sum(),
            1.0,
        )
        for pixels in grid.blobs(points, image, _BLOB_LEVEL)
    ]


def find_lesions(
    result: xr.Dataset, *, threshold: float = 0.5, least_volume: float = 5e-7
) -> xr.Dataset:
    """Each lesion's centre, radius, volume, `kind` and `probability`, the likeliest first.

    A rise in conductivity is haemorrhagic and a fall ischaemic. The probability is that an object
    is there and exceeds `least_volume`, in m³, if it has the contrast of its kind. Only those that
    reach `threshold`, and lie where the anatomy has room for one, are listed. It holds within the
    model, so heed `attrs["warning"]`. A problem that did not come from `prepare` has no tissues:
    then the volume is NaN, and the probability is that of the sign.
    """
    if not isinstance(result, xr.Dataset) or "conductivity" not in result:
        raise InputError("find_lesions takes a result. Call reconstruct on the problem first.")
    threshold = number("threshold", threshold, least=0, most=1)
    least_volume = number("least_volume (m³)", least_volume, least=0, most=0.01)
    if "frequency" not in result.dims:
        raise InputError("find_lesions needs the whole result, with its frequency dimension.")
    points = problems.places(result)
    plane = np.r_[points.mean(axis=0), 0.0][:3]
    rows = []
    for found in _from_objects(result) if "object" in result.dims else _from_image(result):
        kind, centre = _KINDS[1 if found.total > 0 else -1], plane.copy()
        centre[: len(found.centre)] = found.centre
        volume, spread = np.nan, max(found.spread, 1e-300)
        certainty = 2 * ndtr(abs(found.total) / spread) - 1
        if "lesion_spectrum" in result:
            room = result["lesion_room"].values[np.linalg.norm(points - centre, axis=1).argmin()]
            unit = room / abs(result["lesion_spectrum"].sel(kind=kind).values.sum())
            volume = abs(found.total) * unit
            doubt = np.hypot(spread * unit, _VOLUME_DOUBT * least_volume)
            certainty = ndtr((volume - least_volume) / doubt) if room else 0.0
        if found.presence * certainty >= max(threshold, 1e-6):
            rows.append((*centre, found.radius, volume, kind, found.presence * certainty))
    rows.sort(key=lambda row: (-round(row[-1], 2), -row[3]))
    length = result["x"].attrs.get("units", "m")
    columns = {
        **{name: (float, length, f"{name} of the centre") for name in "xyz"},
        "radius": (float, length, "radius (barely determined)"),
        "volume": (float, "m^3", "volume, if it has the contrast of its kind"),
        "kind": (str, "1", "kind of lesion"),
        "probability": (float, "1", "probability"),
    }
    return xr.Dataset(
        {
            name: variable("lesion", np.array([row[k] for row in rows], dtype), *labels)
            for k, (name, (dtype, *labels)) in enumerate(columns.items())
        },
        {"lesion": variable("lesion", np.arange(len(rows)) + 1, COUNT, "lesion")},
        {
            k: result.attrs[k]
            for k in ("method", "origin", "assumed", "warning")
            if k in result.attrs
        },
    )

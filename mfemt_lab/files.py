"""Saving and loading datasets as NetCDF, atomically."""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .errors import InputError

FORMAT_VERSION = 1

#: The most that one file may hold once it is unpacked, in bytes.
SIZE_LIMIT = 4 * 2**30

PathLike = str | os.PathLike[str]

# NetCDF attributes are text and numbers. Others are stored as JSON, and listed in this one.
_JSON_ATTRIBUTES = "json_attributes"


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the name of a file, not a {type(path).__name__}.")
    return Path(path).expanduser()


def readable(path: PathLike, limit: int = SIZE_LIMIT) -> Path:
    """The path of a file that exists, is not empty, and has at most `limit` bytes."""
    path = as_path(path)
    if not path.is_file():
        cause = "is a folder, not a file" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {cause}. Check the name.")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} may not be read. Check its permissions.")
    if path.stat().st_size == 0:
        raise InputError(f"{path.name} is empty. Save or copy it again.")
    check_size(path, path.stat().st_size, limit)
    return path


def check_size(path: Path, size: float, limit: int = SIZE_LIMIT) -> None:
    if size > limit:
        raise InputError(
            f"{path.name} holds {size / 2**20:,.0f} MB; the limit is {limit / 2**20:,.0f} MB. "
            "Save a smaller part of it."
        )


def writable(path: PathLike) -> Path:
    """The path, if a file can be made there. Call it before long work, so that none is lost."""
    path = as_path(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it first.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"The folder {path.parent} may not be written. Choose another.")
    return path


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a parser raises on a damaged file into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(
            f"{path.name} cannot be read as {kind} ({detail}). "
            "It may be cut short or damaged: save or copy it again."
        ) from error


def write_bytes(path: PathLike, content: bytes) -> Path:
    """Write a file whole or not at all. It is on the disk when this returns."""
    path = writable(path)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    with suppress(OSError):  # Windows cannot open a folder, and needs no such step
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    return path


def _is_native(value: Any) -> bool:
    return not isinstance(value, bool) and isinstance(value, str | int | float | np.number)


def to_bytes(data: xr.Dataset) -> bytes:
    """The NetCDF file of a dataset."""
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"Only a Dataset can be saved, not a {type(data).__name__}. "
            "The order is save(dataset, path)."
        )
    stacked = [dim for dim in data.dims if dim in data.indexes and data.indexes[dim].nlevels > 1]
    data = data.reset_index(stacked)
    attrs = {**data.attrs, "format_version": FORMAT_VERSION}
    encoded = [name for name, value in attrs.items() if not _is_native(value)]
    try:
        for name in encoded:
            attrs[name] = json.dumps(attrs[name], default=lambda value: value.tolist())
        if encoded:
            attrs[_JSON_ATTRIBUTES] = json.dumps(encoded)
        return bytes(data.drop_encoding().assign_attrs(attrs).to_netcdf(engine="h5netcdf"))
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"This dataset cannot be stored as NetCDF ({error}). Keep to numbers and text."
        ) from error


def save(data: xr.Dataset, path: PathLike) -> Path:
    """Save any dataset of this package as NetCDF. A failure leaves an older file untouched."""
    return write_bytes(path, to_bytes(data))


def load_file(path: PathLike, limit: int = SIZE_LIMIT) -> xr.Dataset:
    """Read one NetCDF file into memory."""
    path = readable(path, limit)
    with path.open("rb") as stream:
        classic = stream.read(3) == b"CDF"
    engine = "scipy" if classic else "h5netcdf"
    with reading(path, "NetCDF"):
        with xr.open_dataset(path, engine=engine, decode_timedelta=False) as lazy:
            version = lazy.attrs.get("format_version", FORMAT_VERSION)
            if int(version) > FORMAT_VERSION:
                raise InputError(
                    f"{path.name} has format version {version}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade mfemt_lab."
                )
            check_size(path, lazy.nbytes, limit)
            data = lazy.load().drop_encoding()
        for name in json.loads(data.attrs.pop(_JSON_ATTRIBUTES, "[]")):
            data.attrs[name] = json.loads(data.attrs[name])
    data.attrs = {k: v.item() if isinstance(v, np.generic) else v for k, v in data.attrs.items()}
    return data


def load(path: PathLike) -> xr.Dataset:
    """Open what `save` wrote, or a recording."""
    if as_path(path).is_dir():
        from . import recordings  # which is built on this module

        return recordings.load(path)
    return load_file(path)

"""Tables as people save them: bytes to cells (`sheets`), to named `columns`, to `layouts`."""

from .layouts import open_measurement, read_saline, saline_from_dataset, saline_from_frame

__all__ = ["open_measurement", "read_saline", "saline_from_dataset", "saline_from_frame"]

"""The instrument: sources of frames, recording, calibration, and an emulator of the board."""

from .board import Board
from .calibration import calibrate
from .correction import average, correct
from .emulated import Emulated
from .emulator.scenes import SCENES
from .emulator.server import Emulator
from .feed import Feed
from .guided import guided_calibration
from .recorder import record
from .selftest import self_test
from .settings import Settings
from .sources import Replay, Source

__all__ = [
    "SCENES",
    "Board",
    "Emulated",
    "Emulator",
    "Feed",
    "Replay",
    "Settings",
    "Source",
    "average",
    "calibrate",
    "correct",
    "guided_calibration",
    "record",
    "self_test",
]

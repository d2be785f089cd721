import os
from pathlib import Path

import pytest

#: The paper's file and the measured tanks are not part of this project: see docs/datasets.md.
OUTSIDE = Path(os.environ.get("MFEMT_DATA", Path(__file__).parents[2] / "shared" / "data"))


@pytest.fixture(scope="session")
def outside():
    if not (OUTSIDE / "emt1.mat").exists():
        pytest.skip("needs outside data: set MFEMT_DATA to a folder with emt1.mat and tank1-4.mat")
    return OUTSIDE

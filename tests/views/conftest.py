import base64
import json
import time

import numpy as np
import pytest
from bokeh.document import Document
from scipy import io

import mfemt_lab as ml
from mfemt_lab import phantoms


@pytest.fixture(scope="session")
def result():
    return ml.reconstruct(ml.example(), "fcsbl", max_iter=10)


@pytest.fixture(scope="session")
def bleed():
    return phantoms.head([phantoms.Lesion("haemorrhagic", (0.02, 0.01, 0))])


@pytest.fixture
def matlab_file(tmp_path):
    """A problem of 12 × 12 pixels with one bright square, in the paper's layout."""
    J, truth = np.random.default_rng(0).normal(size=(100, 144)), np.zeros((12, 12))
    truth[2:5, 7:10] = 1
    V = np.outer(J @ truth.ravel(order="F"), [1, 2])
    io.savemat(tmp_path / "own.mat", {"J": J, "V": V, "mask": np.ones((12, 12)), "ref_img": truth})
    return tmp_path / "own.mat"


@pytest.fixture
def shown():
    """Puts a panel on a Bokeh document, so that its plots are really drawn and updated."""
    panels = []

    def shown(panel):
        document = Document()
        panel.root = panel.__panel__().get_root(document)
        document.add_root(panel.root)
        panels.append(panel)
        return panel

    yield shown
    for panel in panels:
        getattr(panel, "stop", panel.close)()


@pytest.fixture(scope="session")
def send():
    """Does to a panel what its file chooser does."""

    def send(panel, name, content, size=None):
        encoded = base64.b64encode(content).decode()
        panel.widgets["upload"].sent = json.dumps([name, size or len(content), encoded])

    return send


@pytest.fixture(scope="session")
def until():
    def until(condition):
        deadline = time.monotonic() + 180
        while not condition():
            assert time.monotonic() < deadline, "It never happened."
            time.sleep(0.02)

    return until

"""The course's form, and one lesson in a real JupyterLab. nbval runs them all: see the Makefile."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pytest

from mfemt_lab.cli import main
from tests.browser import browser, images, page, wait_for_new_image  # noqa: F401
from tests.views.serving import handle, wait_for_status

# ruff: noqa: F811

LESSONS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)
def test_a_lesson_has_the_courses_form(path):
    cells = nbformat.read(path, 4).cells
    text = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    for part in ("**Goal:**", "## By hand", "## Play", "## Exercises", "<summary>Solution"):
        assert part in text
    code = [cell for cell in cells if cell.cell_type == "code"]
    assert max(len(cell.source.splitlines()) for cell in code) <= 14
    pictures = [cell for cell in code if "picture" in cell.metadata.get("tags", ())]
    assert pictures
    assert all("image/png" in cell.outputs[-1].data for cell in pictures), "run 'make lessons'"
    assert any(cell.outputs and not cell.metadata.get("tags") for cell in code), (
        "nothing to compare"
    )
    assert path.stat().st_size < 400_000


def test_copying_the_lessons_keeps_a_students_work(tmp_path, capsys):
    (tmp_path / LESSONS[0].name).write_text("mine")
    assert main(["notebooks", str(tmp_path)]) == 0
    assert (tmp_path / LESSONS[0].name).read_text() == "mine"
    assert (tmp_path / LESSONS[1].name).read_bytes() == LESSONS[1].read_bytes()
    assert (tmp_path / "data" / "noise-study.nc").exists()
    assert "Kept your" in capsys.readouterr().out


@pytest.fixture
def jupyterlab(tmp_path):
    """The address of a JupyterLab on a copy of the course, with settings of its own."""
    main(["notebooks", str(tmp_path / "course")])
    own = {f"JUPYTER_{name}_DIR": str(tmp_path / name) for name in ("CONFIG", "DATA", "RUNTIME")}
    settings = tmp_path / "CONFIG/lab/user-settings/@jupyterlab/notebook-extension"
    settings.mkdir(parents=True)
    (settings / "tracker.jupyterlab-settings").write_text('{"windowingMode": "none"}')
    flags = [
        *("--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0", "--expose-app-in-browser"),
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    server = subprocess.Popen(
        [sys.executable, "-m", "jupyterlab", *flags], cwd=tmp_path / "course", env=os.environ | own
    )
    try:
        deadline = time.monotonic() + 120
        while not list(tmp_path.glob("RUNTIME/jpserver-*-open.html")):
            assert server.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.1)
        yield json.loads(next(tmp_path.glob("RUNTIME/jpserver-*.json")).read_text())
    finally:
        server.terminate()
        server.wait(60)


def test_a_slider_in_jupyterlab_changes_the_image(jupyterlab, page):
    page.goto(f"{jupyterlab['url']}lab/tree/05-fcsbl.ipynb?token={jupyterlab['token']}")
    kernel = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel"
    page.wait_for_function(f"{kernel}?.status == 'idle'")
    page.evaluate("() => window.jupyterapp.commands.execute('notebook:run-all-cells')")
    assert not page.locator("[data-mime-type='application/vnd.jupyter.error']").count()
    wait_for_status(page, "h = 9, tol = 1e-05, max_iter = 10,")
    before = images(page)
    handle(page, "h, pixels").press("ArrowLeft")
    wait_for_status(page, "h = 4,")
    wait_for_new_image(page, before)

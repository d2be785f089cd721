"""Plots as single web pages that need neither the internet nor Python."""

import html
from pathlib import Path
from typing import Any

import holoviews as hv
import xarray as xr
from bokeh.embed import file_html
from bokeh.resources import INLINE

from .. import files
from . import results, style, words

_TEMPLATE = """
{% block postamble %}
<link rel="icon" href="data:,">
<style>html, body {height: auto} main {max-width: 900px; margin: 16px auto; font-family: sans-serif}
h1 {font-size: 26px}</style>
{% endblock %}
{% block contents %}<main>{{ heading | safe }}{{ super() }}</main>{% endblock %}
"""


def page(model: Any, title: str, notes: list[str]) -> bytes:
    """A Bokeh model under a heading and some lines of plain text."""
    heading = f"<h1>{html.escape(title)}</h1>{words.paragraphs(notes)}"
    variables = {"heading": heading}
    return file_html(
        model, INLINE, title, template=_TEMPLATE, template_variables=variables
    ).encode()


def picture(data: xr.Dataset) -> bytes:
    if isinstance(data, xr.Dataset) and "icc" in data:
        plot, title = results.study(data), "Noise study"
        fixed = ", ".join(f"{k} = {v}" for k, v in data.attrs.get("settings", {}).items())
        methods = ", ".join(map(words.method_name, data["method"].values.ravel()))
        said = f"{methods}{f' ({fixed})' if fixed else ''}, scored at the first frequency."
        notes = [said, *words.provenance(data)]
    else:
        plot, title = style.arranged(results.figures(data), 1), "Reconstruction"
        notes = words.about(data)
    return page(hv.render(plot, backend="bokeh"), title, notes)


def save_picture(data: xr.Dataset, path: files.PathLike) -> Path:
    """Save the `overview` of a result, or the `study` of a sweep, as one offline HTML file."""
    return files.write_bytes(files.writable(path), picture(data))

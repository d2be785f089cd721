"""The look that all plots share: large type, and colours that the colour-blind can tell apart."""

from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh
from bokeh.palettes import RdBu11, Viridis256, interp_palette

DIVERGING = list(interp_palette(RdBu11, 255))  # an odd count, so that zero has its own colour
SEQUENTIAL = list(Viridis256)
#: Okabe and Ito's, without the yellow. Lines differ in marker or dash as well.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#e69f00", "#000000")
MARKERS = ("circle", "square", "triangle", "diamond", "inverted_triangle", "star")
DASHES = ("solid", "dashed", "dotted", "dashdot")
OUTSIDE = "#d9d9d9"

#: A row of plots is about this many screen pixels wide, which fits a notebook's cell.
WIDTH = 880

_TYPE = {"title": "13pt", "labels": "12pt", "ticks": "11pt", "cticks": "11pt", "legend": "11pt"}


def styled(element: Any, **options: Any) -> Any:
    return element.opts(backend="bokeh", **options)


def finish(plot: Any, _element: Any) -> None:
    figure = plot.state
    figure.toolbar.update(logo=None, autohide=True, active_scroll=None)
    figure.output_backend = "canvas"  # WebGL is slower for plots this small
    figure.title.text_color = "black"
    figure.axis.axis_label_text_font_style = "normal"
    if figure.frame_width:
        figure.sizing_mode = None  # Bokeh complains of "fixed" without a width


def framed(plot: Any, title: str, **options: Any) -> Any:
    """A finished figure. Dragging and the wheel are left to the page until a tool is chosen."""
    shared = {
        "title": title.replace("{", "{{").replace("}", "}}"),
        "fontsize": _TYPE,
        "hooks": [finish],
        "active_tools": [],
        "shared_axes": False,
        "toolbar": "right",
    }
    return styled(plot, **(shared | options))


def chart(plot: Any, title: str, **options: Any) -> Any:
    """A figure of lines or points, half a row wide."""
    return framed(
        plot,
        title,
        **{"width": WIDTH // 2, "height": 290, "show_grid": True, "padding": 0.04, **options},
    )


def line(x: Any, y: Any, k: int = 0, label: str = "", **options: Any) -> hv.Curve:
    """The k-th line of a chart."""
    look = {"color": COLOURS[k % len(COLOURS)], "line_width": 2.5, "framewise": True}
    return styled(hv.Curve((x, y), label=label), **(look | options))


def dots(x: Any, y: Any, k: int = 0, label: str = "", **options: Any) -> hv.Scatter:
    """The markers that go with the k-th line."""
    look = {"color": COLOURS[k % len(COLOURS)], "marker": MARKERS[k % len(MARKERS)], "size": 9}
    return styled(hv.Scatter((x, y), label=label), framewise=True, **(look | options))


def band(x: Any, low: Any, high: Any, k: int = 0) -> hv.Area:
    area = hv.Area((x, low, high), vdims=["y", "high"])
    colour = COLOURS[k % len(COLOURS)]
    return styled(area, color=colour, alpha=0.18, line_alpha=0, framewise=True)


def legend_below(entries: int, columns: int) -> dict[str, Any]:
    """The options of a chart that is tall enough to have its legend underneath."""
    return {
        "legend_position": "bottom",
        "legend_cols": columns,
        "legend_opts": {
            "border_line_color": None,
            "glyph_width": 36,
            "spacing": 4,
            "label_standoff": 4,
            "location": "center",
        },
        "height": 350 + 24 * -(-entries // columns),
    }


def coloured(picture: Any, top: float, signed: bool, units: str, below: bool = False) -> Any:
    picture.vdims[0].unit = units  # for `Screen` to see
    return styled(
        picture,
        cmap=DIVERGING if signed else SEQUENTIAL,
        clim=(-top if signed else 0.0, top),
        colorbar=True,
        colorbar_position="bottom" if below else "right",
        colorbar_opts={
            "height" if below else "width": 14,
            "title_text_font_style": "normal",
            "title_standoff": 6,
        },
        fontsize=_TYPE | {"clabel": "11pt"},
        clabel=units,
        cticks=3 if below else 5,
        cformatter="%.2g",
        tools=["hover"],
        hover_tooltips=[("value", "@image")],
        framewise=True,
    )


def arranged(plots: list[Any], columns: int) -> hv.Layout:
    return styled(hv.Layout(plots), shared_axes=False, merge_tools=False, toolbar=None).cols(
        columns
    )

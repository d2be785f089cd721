"""What a rendered Bokeh figure shows."""

import holoviews as hv
import numpy as np
from bokeh import models


def figures(shown):
    """The figures of a plot, or of a Bokeh model, by title."""
    root = shown if isinstance(shown, models.UIElement) else hv.render(shown, backend="bokeh")
    return {each.title.text: each for each in root.select({"type": models.Plot})}


def figure(shown, title=""):
    (found,) = [each for name, each in figures(shown).items() if name.startswith(title)]
    return found


def drawn(plot, glyph):
    return [each for each in plot.renderers if isinstance(each.glyph, glyph)]


def picture(plot):
    """The image's values, and the x and y of each."""
    data = drawn(plot, models.Image)[0].data_source.data
    values = data["image"][0]
    x, y = (
        data[start][0] + data[length][0] * (np.arange(count) + 0.5) / count
        for start, length, count in zip("xy", ("dw", "dh"), values.shape[::-1], strict=True)
    )
    return values, *np.meshgrid(x, y)


def peak(plot):
    values, x, y = picture(plot)
    at = np.nanargmax(np.abs(values))
    return x.flat[at], y.flat[at]


def scale(plot):
    mapper = drawn(plot, models.Image)[0].glyph.color_mapper
    return mapper.low, mapper.high


def legend(plot):
    return [item.label.value for item in plot.legend[0].items]

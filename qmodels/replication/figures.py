"""The book's one plot style. Each panel is its own image, so that panels stack on a phone."""

import base64
import io
from collections.abc import Sequence
from html import escape
from typing import Any

import matplotlib as mpl
from cycler import cycler
from IPython.display import HTML, display
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

#: Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (6, 3)))
_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLORS) + cycler(linestyle=_DASHES),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10.5,
    "axes.formatter.useoffset": False,
    "axes.formatter.min_exponent": 3,
    "font.size": 10,
    "grid.color": "#e8e8e8",
    "image.cmap": "cividis",
    "legend.edgecolor": "none",
    "legend.fontsize": 9,
    "lines.linewidth": 1.7,
    "lines.markersize": 4.5,
}
_DPI = 170
_CSS_PIXELS_PER_INCH = 110


def panel(alt: str, *, size: tuple[float, float] = (4, 3), **settings: Any) -> Axes:
    """Start one panel of a figure, and make the book's style Matplotlib's current one.

    Parameters
    ----------
    alt : str
        What the panel shows, for a reader who cannot see it.
    size : (float, float), optional
        Width and height in inches. Text stays legible on a phone up to a width of about 5.
    **settings
        Passed to ``Axes.set``: `xlabel`, `ylabel`, `title`, `yscale` and so on.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> from qmodels.replication import panel
    >>> panel("A rising line.", xlabel="time").get_xlabel()
    'time'
    """
    mpl.rcParams.update(_STYLE)
    figure = Figure(figsize=size, dpi=_DPI, layout="constrained", facecolor="white", label=alt)
    return figure.add_subplot(**settings)


def show(*panels: Axes, caption: str = "", name: str = "") -> None:
    """Show panels side by side, with a legend on each that has labelled lines.

    Parameters
    ----------
    *panels : Axes
        From `panel` or `canvas`.
    caption : str, optional
        Plain text.
    name : str, optional
        Lets another page of the book show this figure.

    Examples
    --------
    >>> from qmodels.replication import panel, show
    >>> axes = panel("A rising line.")
    >>> _ = axes.plot([0, 1], label="mean")
    >>> show(axes, caption="Growth.")
    <IPython.core.display.HTML object>
    """
    images = html_images(panels)
    text = f"<figcaption>{escape(caption)}</figcaption>" if caption else ""
    html = f'<figure class="panels" style="margin:.5em 0">{images}{text}</figure>'
    display(HTML(html), metadata={"figure": name} if name else {})


def html_images(panels: Axes | Sequence[Axes]) -> str:
    """Return the panels as a row of embedded images that wraps."""
    row: Any = panels if isinstance(panels, list | tuple) else [panels]
    for axes in row:
        if not isinstance(axes, Axes):
            raise TypeError(f"expected the axes that panel() returns, not {axes!r}")
    images = "".join(_html_image(axes) for axes in row)
    style = "display:flex;flex-wrap:wrap;gap:8px;justify-content:center;align-items:flex-start"
    return f'<div style="{style}">{images}</div>'


def _html_image(axes: Axes) -> str:
    figure = axes.get_figure()
    assert isinstance(figure, Figure)
    if not (axes.get_legend() or figure.legends) and axes.get_legend_handles_labels()[0]:
        axes.legend()
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba())
    png = io.BytesIO()
    # A palette makes the page a third of the size.
    image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(png, "png")
    width = round(figure.get_figwidth() * _CSS_PIXELS_PER_INCH)
    return (
        f'<img alt="{escape(str(figure.get_label()))}" style="flex:1 1 {round(0.7 * width)}px;'
        f'max-width:min(100%,{width}px);min-width:0;border-radius:4px" '
        f'src="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}">'
    )

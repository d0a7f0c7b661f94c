"""Sliders that work both with a live kernel and on a static page."""

import itertools
import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from typing import Any

import ipywidgets
from IPython import get_ipython
from IPython.display import HTML, display
from matplotlib.axes import Axes

from qmodels.replication.figures import html_images
from qmodels.replication.text import number

_MAX_FRAMES = 100
_SCRIPT = """
for (const root of document.querySelectorAll(".explorer:not([data-ready])")) {
  root.dataset.ready = "yes";
  const sliders = [...root.querySelectorAll("input")];
  const update = () => {
    let frame = 0;
    for (const slider of sliders) {
      const labels = JSON.parse(slider.dataset.labels);
      frame = frame * labels.length + slider.valueAsNumber;
      slider.nextElementSibling.textContent = labels[slider.value];
      slider.setAttribute("aria-valuetext", labels[slider.value]);
    }
    root.querySelectorAll(".frame").forEach((f, i) => (f.hidden = i !== frame));
  };
  root.addEventListener("input", update);
  window.addEventListener("pageshow", update);
  update();
}
"""


def explore(
    draw: Callable[..., Axes | Sequence[Axes]],
    sliders: Mapping[str, Iterable[Any]],
    *,
    start: Sequence[Any] | None = None,
) -> None:
    """Show a figure with sliders.

    In JupyterLab the sliders are ipywidgets, and `draw` runs when one moves. Under papermill
    every combination is drawn once, up to 100 in all, and the page needs no kernel.

    Parameters
    ----------
    draw : callable
        Takes one value from each slider, in order, and returns a panel or a list of panels.
    sliders : mapping
        From each slider's label to its values.
    start : sequence, optional
        The first value of each slider. The default is the middle one.

    Examples
    --------
    >>> from qmodels.replication import explore, panel
    >>> def draw(slope):
    ...     axes = panel(f"A line of slope {slope}.", ylim=(0, 3))
    ...     axes.plot([0, slope])
    ...     return axes
    >>> explore(draw, {"slope": [1, 2, 3]})
    <IPython.core.display.HTML object>
    """
    options = {label: list(values) for label, values in sliders.items()}
    if not options or not all(options.values()):
        raise ValueError("sliders needs at least one slider, and each needs at least one value")
    if start is None:
        start = [values[len(values) // 2] for values in options.values()]
    if len(start) != len(options):
        raise ValueError(f"start must have {len(options)} values, one for each slider")
    positions = []
    for (label, values), value in zip(options.items(), start, strict=True):
        if value not in values:
            raise ValueError(f"start has {value!r}, which is not a value of slider {label!r}")
        positions.append(values.index(value))
    display((_live if _reader_is_present() else _precomputed)(draw, options, positions))


def _reader_is_present() -> bool:
    # A front end with a person at it accepts input() prompts; papermill does not.
    kernel = getattr(get_ipython(), "kernel", None)
    return kernel is not None and bool(kernel.get_parent().get("content", {}).get("allow_stdin"))


def _live(draw: Callable[..., Any], options: dict[str, list[Any]], positions: list[int]) -> Any:
    controls = [
        ipywidgets.SelectionSlider(
            options=[(number(value, 3), value) for value in values],
            index=position,
            description=label,
            style={"description_width": "initial"},
            layout={"width": "28em", "max_width": "100%"},
        )
        for (label, values), position in zip(options.items(), positions, strict=True)
    ]
    picture = ipywidgets.HTML(html_images(draw(*(control.value for control in controls))))

    def redraw(_: Any) -> None:
        try:
            picture.value = html_images(draw(*(control.value for control in controls)))
        except Exception as error:  # else the old figure would stand under the new settings
            picture.value = f"<pre>{escape(f'{type(error).__name__}: {error}')}</pre>"

    for control in controls:
        control.observe(redraw, "value")
    return ipywidgets.VBox([*controls, picture])


def _precomputed(
    draw: Callable[..., Any], options: dict[str, list[Any]], positions: list[int]
) -> HTML:
    count = math.prod(map(len, options.values()))
    if count > _MAX_FRAMES:
        raise ValueError(f"sliders has {count} combinations, but a page holds {_MAX_FRAMES}")
    controls, shown = "", 0
    for (label, values), position in zip(options.items(), positions, strict=True):
        labels = [number(value, 3) for value in values]
        shown = shown * len(values) + position
        controls += (
            '<label style="display:flex;flex-wrap:wrap;gap:0 .6em;align-items:center">'
            f'<span style="min-width:10em">{escape(label)}</span><input type="range" min="0" '
            f'max="{len(values) - 1}" value="{position}" style="flex:0 1 13em" '
            f'data-labels="{escape(json.dumps(labels))}"><b>{escape(labels[position])}</b></label>'
        )
    frames = "".join(
        f'<div class="frame"{" hidden" * (i != shown)}>{html_images(draw(*values))}</div>'
        for i, values in enumerate(itertools.product(*options.values()))
    )
    return HTML(f'<div class="explorer">{controls}{frames}</div><script>{_SCRIPT}</script>')

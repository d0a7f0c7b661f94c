"""Prose and tables whose numbers come from the run."""

import inspect
import numbers
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from IPython.display import HTML, Markdown, display


def say(markdown: str) -> None:
    """Show a paragraph of Markdown, usually an f-string with computed numbers in it.

    Examples
    --------
    >>> from qmodels.replication import say
    >>> say(f"The mean is **{2 / 3:.2f}**.")
    <IPython.core.display.Markdown object>
    """
    display(Markdown(inspect.cleandoc(markdown)))


def show_table(header: Sequence[str], rows: Iterable[Sequence[Any]], *, digits: int = 4) -> None:
    """Show a table that scrolls sideways on a narrow screen.

    Parameters
    ----------
    header : sequence of str
    rows : iterable of sequences
        Text and numbers. The first cell of each row labels it.
    digits : int, optional
        Significant digits of the numbers.

    Examples
    --------
    >>> from qmodels.replication import show_table
    >>> show_table(["load", "mean"], [[0.5, 1.0], [0.9, 9.0]])
    <IPython.core.display.HTML object>
    """
    cells = [[escape(number(cell, digits)) for cell in row] for row in rows]
    display(HTML(html_table(header, cells)))


def number(value: Any, digits: int = 5) -> str:
    """Format a cell for reading."""
    if isinstance(value, numbers.Integral) or not isinstance(value, numbers.Real):
        return str(value)
    text = f"{value:.0f}" if 10**digits <= abs(float(value)) < 1e9 else f"{value:.{digits}g}"
    return text.replace("e-0", "e-").replace("e+0", "e").replace("e+", "e").replace("-", "−")


def html_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a table of plain-text headings and cells that are already HTML."""
    head = "".join(f'<th scope="col">{escape(str(text))}</th>' for text in header)
    body = "".join(
        f'<tr><th scope="row">{label}</th>{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>'
        for label, *cells in rows
    )
    return (
        '<div class="computed-table" style="overflow-x:auto" tabindex="0">'
        f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
    )

"""Ledger entries as HTML, for the notebooks and the site's scoreboard alike."""

from collections import Counter
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

from qmodels.replication.text import html_table, number

Entry = dict[str, Any]
STYLE = Path(__file__).with_name("ledger.css")
MARKS = {"reproduced": "✓", "close": "≈", "differs": "✗", "unavailable": "○"}


def badge(verdict: str, count: int | None = None) -> str:
    """Return a verdict as a mark and a word, so that it does not rest on colour."""
    words = verdict if count is None else f"{count} {verdict}"
    return f'<span class="verdict {verdict}">{MARKS[verdict]} {words}</span>'


def totals(entries: Sequence[Entry]) -> str:
    """Return a badge with the count of each verdict that occurs."""
    counts = Counter(entry["verdict"] for entry in entries)
    return " ".join(badge(verdict, counts[verdict]) for verdict in MARKS if counts[verdict])


def computed(entry: Entry) -> str:
    """Return our value, or our labelled values."""
    value = entry["computed"]
    if isinstance(value, dict):
        return " ".join(
            f"<span>{escape(label)}: <b>{escape(number(v))}</b></span>"
            for label, v in value.items()
        )
    return f"<b>{escape(number(value))}</b>"


def card(entry: Entry) -> str:
    """Return one value, claim or figure."""
    lines = [("Paper", escape(entry["published"] or "")), ("Ours", computed(entry))]
    body = "".join(f"<dt>{label}</dt><dd>{text}</dd>" for label, text in lines if text)
    return _frame(entry["source"], f"<dl>{body}</dl>", [entry], badge(entry["verdict"]))


def table(source: str, grid: dict[tuple[str, str], Entry]) -> str:
    """Return a table, by row and column label, of our values with the printed ones in brackets."""
    rows, columns = (list(dict.fromkeys(labels)) for labels in zip(*grid, strict=True))
    body = [[escape(row), *(_cell(grid.get((row, c))) for c in columns)] for row in rows]
    entries = list(grid.values())
    return _frame(source, html_table(["Ours (paper)", *columns], body), entries, totals(entries))


def _cell(entry: Entry | None) -> str:
    if entry is None:
        return ""
    verdict, printed = entry["verdict"], escape(entry["published"] or "–")
    return (
        f'<span class="{verdict}" title="{verdict}">{computed(entry)} '
        f"<small>({printed})&nbsp;{MARKS[verdict]}</small></span>"
    )


def _frame(source: str, body: str, entries: list[Entry], badges: str) -> str:
    notes = dict.fromkeys(line for entry in entries for line in entry["note"].splitlines())
    footer = "".join(f'<p class="ledger-note">{escape(note)}</p>' for note in notes)
    return f'<div class="ledger-card"><p><b>{escape(source)}</b> {badges}</p>{body}{footer}</div>'

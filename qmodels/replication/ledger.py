"""Set computed values beside published ones, judge them, and record the result."""

import json
import math
import numbers
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from IPython.display import display

from qmodels import checks
from qmodels.replication import cards, published_values
from qmodels.replication.cards import Entry
from qmodels.replication.parameters import read
from qmodels.replication.published_values import Item, printed_number, suggestion


class Ledger:
    """The record of how one paper's numbers and claims compare with ours.

    Each method shows a comparison and stores it in the notebook's output. The verdict is
    computed: ``reproduced``, ``close``, ``differs`` or ``unavailable``.

    Parameters
    ----------
    paper : str or Path
        A chapter's name, or the path of your own ``.toml`` file of published values.
    parameters : mapping, optional
        The parameters of this run: ``globals()`` in a notebook. Misspelt and ill-typed ones
        raise. An entry that depends on one that is not the paper's becomes ``unavailable``.
        The default is the paper's own parameters.

    Examples
    --------
    >>> from qmodels.replication import Ledger
    >>> ledger = Ledger("vacation")
    vacation: the paper's parameters
    >>> ledger.claim("generator", True, {"largest row sum": 0.0})
    Eq. (2.2), with (2.3): reproduced
    """

    def __init__(self, paper: str | Path, parameters: Mapping[str, Any] | None = None) -> None:
        self._paper = published_values.load(paper)
        stated = self._paper.parameters
        used = stated if parameters is None else read(parameters, stated)
        self._changes = {
            name: f"{name} = {used[name]} (the paper has {stated[name]})"
            for name in stated
            if used[name] != stated[name]
        }
        self._entries: dict[str, Entry] = {}
        self._recorded: set[str] = set()
        changes = "; ".join(self._changes.values())
        html = f"<style>{cards.STYLE.read_text(encoding='utf-8')}</style>"
        if changes:
            html += (
                f'<p class="ledger-card">This run has {escape(changes)}. Entries that depend on '
                "this no longer apply, and the fixed text describes the paper's settings.</p>"
            )
        text = changes or "the paper's parameters"
        display(_Output(f"{self._paper.path.stem}: {text}", html))

    @property
    def entries(self) -> list[dict[str, Any]]:
        """The entries so far, in the format of ``scoreboard.json``."""
        return json.loads(json.dumps(list(self._entries.values())))

    def value(self, name: str, computed: float | str) -> None:
        r"""Compare one number with its printed value.

        Examples
        --------
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     file = Path(folder, "mine.toml")
        ...     _ = file.write_text('format = 1\nentries.pi = {source="Eq. (1)", printed="3.14"}')
        ...     Ledger(file).value("pi", 3.14159)
        mine: the paper's parameters
        Eq. (1): reproduced
        """
        item = self._item(name, "value")
        entry = self._cell(name, item.source, item, item.published, _plain(name, computed))
        self._record(name, [entry], cards.card(entry))

    def table(self, name: str, computed: Sequence[Sequence[float | str]]) -> None:
        """Compare a table, given as a list of rows, cell by cell.

        Examples
        --------
        >>> Ledger("vacation").table("table1-example1", [[58, 29, 26, 13]] * 5)
        vacation: the paper's parameters
        Table 1, Example 1: 4 reproduced, 16 differs
        """
        item = self._item(name, "table")
        values = checks.each(
            name,
            computed,
            lambda label, row: checks.each(label, row, _plain, len(item.columns)),
            len(item.rows),
        )
        grid = {
            (row, column): self._cell(
                f"{name}[{row}; {column}]",
                f"{item.source}, {row}, {column}",
                item,
                item.published[i][j],
                values[i][j],
            )
            for i, row in enumerate(item.rows)
            for j, column in enumerate(item.columns)
        }
        self._record(name, list(grid.values()), cards.table(item.source, grid))

    def claim(self, name: str, holds: bool, evidence: Mapping[str, float]) -> None:
        """Record whether a stated claim holds, with the labelled numbers that decide it.

        Examples
        --------
        >>> Ledger("vacation").claim("generator", True, {"largest row sum": 0.0})
        vacation: the paper's parameters
        Eq. (2.2), with (2.3): reproduced
        """
        item = self._item(name, "claim")
        if not isinstance(holds, bool | np.bool_):
            raise TypeError(f"holds must be True or False, not {holds!r}")
        verdict = "reproduced" if holds else "differs"
        entry = self._entry(name, item.source, item, item.published, _labelled(evidence), verdict)
        self._record(name, [entry], cards.card(entry))

    def figure(self, name: str, computed: Mapping[str, float]) -> None:
        """Record labelled numbers from a figure whose published data we do not have.

        Examples
        --------
        >>> Ledger("vacation").figure("figure1", {"first residual": 0.01})
        vacation: the paper's parameters
        Figure 1: unavailable
        """
        item = self._item(name, "figure")
        entry = self._entry(name, item.source, item, None, _labelled(computed), "unavailable")
        self._record(name, [entry], cards.card(entry))

    def summary(self) -> None:
        """Show the count of each verdict, and raise if a published entry was never computed.

        Examples
        --------
        >>> Ledger("vacation").summary()
        Traceback (most recent call last):
        ValueError: ...vacation.toml has entries that were never computed: ...
        """
        if missing := [name for name in self._paper.items if name not in self._recorded]:
            raise ValueError(f"{self._paper.path} has entries that were never computed: {missing}")
        entries = list(self._entries.values())
        display(_Output(_tally(entries), cards.totals(entries)))

    def _item(self, name: str, kind: str) -> Item:
        items = self._paper.items
        if name not in items:
            raise ValueError(f"{self._paper.path} has no entry {name!r}; {suggestion(name, items)}")
        if items[name].kind != kind:
            raise ValueError(
                f"{self._paper.path}, entry {name!r}: this is a {items[name].kind}, "
                f"so record it with ledger.{items[name].kind}()"
            )
        return items[name]

    def _cell(self, name: str, source: str, item: Item, printed: str, computed: Any) -> Entry:
        return self._entry(
            name, source, item, printed or None, computed, _judge(item, printed, computed)
        )

    def _entry(
        self, name: str, source: str, item: Item, published: Any, computed: Any, verdict: str
    ) -> Entry:
        because = {"close": item.tolerance.get("reason", ""), "differs": item.cause}
        note = f"{because.get(verdict, '')}\n{item.note}".strip()
        if changes := [self._changes[p] for p in item.depends_on if p in self._changes]:
            verdict, note = "unavailable", f"Does not apply: {'; '.join(changes)}."
        return {
            "chapter": self._paper.path.stem,
            "id": name,
            "source": source,
            "published": published,
            "computed": computed,
            "verdict": verdict,
            "note": note,
        }

    def _record(self, name: str, entries: list[Entry], html: str) -> None:
        self._recorded.add(name)
        self._entries.update((entry["id"], entry) for entry in entries)
        verdicts = entries[0]["verdict"] if len(entries) == 1 else _tally(entries)
        output = _Output(f"{self._paper.items[name].source}: {verdicts}", html)
        # As text, because saving a notebook sorts the keys of every object in it.
        display(output, metadata={"ledger": json.dumps(entries)})


@dataclass(repr=False)
class _Output:
    text: str
    html: str

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        return self.html


def read_ledger(notebook: str | Path) -> list[dict[str, Any]]:
    """Return the entries stored in an executed notebook, in the format of ``scoreboard.json``.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "blank.ipynb").write_text('{"cells": []}')
    ...     read_ledger(Path(folder, "blank.ipynb"))
    []
    """
    return [
        entry
        for cell in json.loads(Path(notebook).read_text(encoding="utf-8"))["cells"]
        for output in cell.get("outputs", [])
        for entry in json.loads(output.get("metadata", {}).get("ledger", "[]"))
    ]


def _judge(item: Item, printed: str, computed: float | str) -> str:
    if not printed or not item.comparable:
        return "unavailable"
    if printed in item.more_than and (computed == "inf" or not isinstance(computed, str)):
        return "reproduced" if float(computed) > item.more_than[printed] else "differs"
    number = printed_number(printed)
    if number is None or isinstance(computed, str):
        return "reproduced" if printed == computed else "differs"
    gap = abs(Decimal(str(computed)) - number)
    if 2 * gap <= Decimal(1).scaleb(int(number.as_tuple().exponent)):
        return "reproduced"
    absolute, relative = (Decimal(str(item.tolerance.get(k, 0))) for k in ("absolute", "relative"))
    return "close" if gap <= max(absolute, relative * abs(number)) else "differs"


def _plain(name: str, value: Any) -> float | str:
    """Return what JSON can hold; an infinity or NaN becomes text."""
    if isinstance(value, str):
        return value
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if isinstance(value, numbers.Integral):
        return int(value)
    return float(value) if math.isfinite(value) else str(value)


def _labelled(values: Mapping[str, float]) -> dict[str, float | str]:
    if not isinstance(values, Mapping) or not values:
        raise TypeError(f"expected at least one number, as {{label: number}}, not {values!r}")
    return {str(label): _plain(label, value) for label, value in values.items()}


def _tally(entries: list[Entry]) -> str:
    counts = Counter(entry["verdict"] for entry in entries)
    return ", ".join(f"{counts[verdict]} {verdict}" for verdict in cards.MARKS if counts[verdict])

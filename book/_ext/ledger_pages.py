"""Write scoreboard.json, and provide the directives that show it."""

import itertools
import json
import re
import shutil
from html import escape
from pathlib import Path

from docutils import nodes
from run_notebooks import notebooks
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from qmodels.replication import cards
from qmodels.replication.cards import Entry
from qmodels.replication.ledger import read_ledger


def _chapters(app: Sphinx) -> dict[str, list[Entry]]:
    return {
        name: read_ledger(path)
        for name, path in notebooks(app).items()
        if Path(name).parent.name == "chapters"
    }


def _title(notebook: Path) -> str:
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    return "".join(cells[0]["source"]).splitlines()[0].lstrip("# ")


def _html(text: str) -> nodes.raw:
    return nodes.raw("", text, format="html")


def _cards(entries: list[Entry]) -> str:
    """Show claims one by one, and gather the cells of each table."""
    html = ""
    for _, group in itertools.groupby(
        entries, key=lambda entry: entry["id"].split("[")[0]
    ):
        cells = list(group)
        labels = [re.fullmatch(r".*?\[(.*); (.*)\]", cell["id"]) for cell in cells]
        if labels[0] is None:
            html += cards.card(cells[0])
            continue
        grid = {
            (m[1], m[2]): cell for m, cell in zip(labels, cells, strict=True) if m
        }
        html += cards.table(
            cells[0]["source"].removesuffix(", " + ", ".join(labels[0].groups())),
            grid,
        )
    return html


class Scoreboard(SphinxDirective):
    """A section for each chapter, with all its entries or those with the verdict given."""

    optional_arguments = 1

    def run(self) -> list[nodes.Node]:
        """Return the sections."""
        sections: list[nodes.Node] = []
        for name, entries in _chapters(self.env.app).items():
            chosen = [
                e
                for e in entries
                if not self.arguments or e["verdict"] in self.arguments
            ]
            link = escape(
                self.env.app.builder.get_relative_uri(self.env.docname, name)
            )
            section = nodes.section(ids=[nodes.make_id(Path(name).name)])
            section += nodes.title(text=_title(notebooks(self.env.app)[name]))
            intro = f'<p>{cards.totals(chosen)} <a href="{link}">Read the chapter</a></p>'
            section += _html(intro + _cards(chosen))
            sections.append(section)
        return sections


class Totals(SphinxDirective):
    """The count of each verdict, in the whole book or the chapter given."""

    optional_arguments = 1

    def run(self) -> list[nodes.Node]:
        """Return the badges."""
        entries = [
            entry
            for entry in itertools.chain(*_chapters(self.env.app).values())
            if not self.arguments or entry["chapter"] in self.arguments
        ]
        if not entries:
            raise self.error(f"no ledger entries for {self.arguments}")
        return [_html(f"<p>{cards.totals(entries)}</p>")]


class ChapterFigure(SphinxDirective):
    """The first panel of the figure that a chapter showed under the name given."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        """Return the image."""
        for path in notebooks(self.env.app).values():
            for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
                for output in cell.get("outputs", []):
                    if (
                        output.get("metadata", {}).get("figure")
                        == self.arguments[0]
                    ):
                        html = "".join(output["data"]["text/html"])
                        return [_html(re.findall(r"<img [^>]*>", html)[0])]
        raise self.error(f"no chapter shows a figure named {self.arguments[0]!r}")


def _write_files(app: Sphinx, error: Exception | None) -> None:
    if error is None and app.builder.format == "html":
        entries = list(itertools.chain(*_chapters(app).values()))
        text = json.dumps(entries, indent=1, ensure_ascii=False, allow_nan=False)
        (Path(app.outdir) / "scoreboard.json").write_text(
            text + "\n", encoding="utf-8"
        )
        shutil.copy(cards.STYLE, Path(app.outdir) / "_static")


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the extension."""
    app.add_directive("scoreboard", Scoreboard)
    app.add_directive("verdict-totals", Totals)
    app.add_directive("chapter-figure", ChapterFigure)
    app.add_css_file(cards.STYLE.name)
    app.connect("build-finished", _write_files)
    return {"parallel_read_safe": True}

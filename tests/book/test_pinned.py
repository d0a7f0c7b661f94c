import copy

import pytest
from nbformat.v4 import new_code_cell

from qmodels.replication.ledger import read_ledger
from tests import pinned
from tests.book.tools import CHAPTERS, papermill, read_chapter, write_notebook

FASTER_VACATIONS = """
import qmodels
checked = qmodels.VacationQueue.__post_init__
def perturbed(queue):
    checked(queue)
    object.__setattr__(queue, "vacation_rate", 1.01 * queue.vacation_rate)
qmodels.VacationQueue.__post_init__ = perturbed
"""


@pytest.mark.parametrize(
    "chapter", sorted({*CHAPTERS, *(p.stem for p in pinned.FOLDER.glob("*.json"))})
)
def test_no_number_has_moved(scoreboard, chapter):
    entries = [entry for entry in scoreboard if entry["chapter"] == chapter]
    assert entries, f"{chapter} recorded nothing"
    if changes := pinned.changes(chapter, entries):
        pytest.fail(
            "\n".join([*changes.values(), "If this is meant, run: make pin"]), pytrace=False
        )


def test_a_rate_off_by_one_percent_is_caught(tmp_path):
    cells = read_chapter("vacation").cells
    end = next(i for i, cell in enumerate(cells) if cell.source.startswith("## Explore"))
    notebook = write_notebook(tmp_path / "in.ipynb", new_code_cell(FASTER_VACATIONS), *cells[:end])
    run = papermill(notebook, tmp_path)
    assert run.returncode == 0, run.stdout
    changes = pinned.changes("vacation", read_ledger(tmp_path / "out.ipynb"))
    for name in ("figure1", "theorem2"):
        assert "moved: computed was" in changes[name]
    assert any(name.startswith("table1") for name in changes)
    assert "states" not in changes


def test_moved_vanished_and_new_entries_are_named():
    entries = [{"id": name} | copy.copy(pin) for name, pin in pinned.load("vacation").items()]
    assert pinned.changes("vacation", entries) == {}
    by_id = {entry["id"]: entry for entry in entries}
    by_id["table1-example1[m = 10; No]"]["computed"] = 60
    by_id["lemma1"]["verdict"] = "differs"
    by_id["strang"]["id"] = "other"
    messages = list(pinned.changes("vacation", entries).values())
    assert [message.split(";")[0] for message in messages[:3]] == [
        "vacation: lemma1 moved: verdict was 'reproduced', is now 'differs'",
        "vacation: other is new",
        "vacation: strang vanished",
    ]
    assert messages[3:] == [
        "vacation: table1-example1[m = 10; No] moved: computed was 58, is now 60"
    ]

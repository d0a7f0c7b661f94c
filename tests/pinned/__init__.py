"""Compare ledger entries with the pinned ones."""

import json
import math
import tomllib
from pathlib import Path

FOLDER = Path(__file__).parent
FORMAT = 1
FIELDS = ("published", "computed", "verdict")
DEFAULT = {"relative": 1e-6, "absolute": 1e-11}


def load(chapter):
    path = FOLDER / f"{chapter}.json"
    if not path.exists():
        return {}
    stored = json.loads(path.read_text(encoding="utf-8-sig"))
    if stored.get("format") != FORMAT:
        raise ValueError(f"{path} has format {stored.get('format')}, not {FORMAT}")
    return stored["entries"]


def save(chapter, entries):
    lines = ",\n".join(
        json.dumps({e["id"]: {field: e[field] for field in FIELDS}}, ensure_ascii=False)[1:-1]
        for e in entries
    )
    text = f'{{"format": {FORMAT}, "entries": {{\n{lines}\n}}}}\n'
    (FOLDER / f"{chapter}.json").write_text(text, encoding="utf-8")


def changes(chapter, entries):
    """Return a message for each id that moved, vanished or is new."""
    pins = load(chapter)
    rules = tomllib.loads((FOLDER / "tolerances.toml").read_text(encoding="utf-8")).get(chapter, {})
    current = {entry["id"]: entry for entry in entries}
    found = {name: f"vanished; pinned {pins[name]['computed']}" for name in pins.keys() - current}
    for name, entry in current.items():
        if name not in pins:
            found[name] = f"is new; computed {entry['computed']}"
            continue
        rule = DEFAULT | rules.get(name.split("[")[0], {}) | rules.get(name, {})
        moved = [
            f"{field} was {pins[name][field]!r}, is now {entry[field]!r}"
            for field in FIELDS
            if field not in rule.get("free", [])
            and not _same(pins[name][field], entry[field], rule)
        ]
        if moved:
            found[name] = "moved: " + "; ".join(moved)
    return {name: f"{chapter}: {name} {text}" for name, text in sorted(found.items())}


def _same(pinned, current, rule):
    if isinstance(pinned, dict) and isinstance(current, dict):
        return pinned.keys() == current.keys() and all(
            _same(pinned[k], current[k], rule) for k in pinned
        )
    if isinstance(pinned, int | float) and isinstance(current, int | float):
        return math.isclose(pinned, current, rel_tol=rule["relative"], abs_tol=rule["absolute"])
    return pinned == current

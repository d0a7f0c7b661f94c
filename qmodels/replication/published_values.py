"""Read and check a file of published values."""

import codecs
import difflib
import math
import tomllib
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

FORMAT = 1
_SHIPPED = Path(__file__).with_name("published")
_ENTRY_FIELDS: dict[str, type | tuple[type, ...]] = {
    "source": str,
    "printed": (str, int, list),
    "claim": str,
    "rows": list,
    "columns": list,
    "tolerance": dict,
    "more_than": dict,
    "comparable": bool,
    "depends_on": list,
    "note": str,
    "cause": str,
}
_TOLERANCE_FIELDS: dict[str, Any] = {
    "absolute": (int, float),
    "relative": (int, float),
    "reason": str,
}


@dataclass(frozen=True)
class Item:
    """One printed number, table, claim or figure."""

    kind: str
    source: str
    published: Any
    rows: tuple[str, ...]
    columns: tuple[str, ...]
    tolerance: dict[str, Any]
    more_than: dict[str, float]
    comparable: bool
    depends_on: tuple[str, ...]
    note: str
    cause: str


@dataclass(frozen=True)
class Paper:
    """The contents of one file."""

    path: Path
    parameters: dict[str, Any]
    items: dict[str, Item]


def printed_number(text: str) -> Decimal | None:
    """Return the number with the digits it was printed to, or None for a mark such as ``**``."""
    try:
        number = Decimal(text.replace("−", "-"))
    except InvalidOperation:
        return None
    return number if number.is_finite() else None


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown name."""
    known = list(known)
    nearest = difflib.get_close_matches(name, known, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"the known ones are {known}"


def load(paper: str | Path) -> Paper:
    """Read a shipped paper by name, or any ``.toml`` file by path."""
    path = Path(paper)
    if isinstance(paper, str) and not path.suffix:
        path = _SHIPPED / f"{paper}.toml"
        if not path.is_file():
            shipped = sorted(file.stem for file in _SHIPPED.glob("*.toml"))
            raise ValueError(
                f"no paper is called {paper!r} (for your own, give the path of its .toml file); "
                + suggestion(paper, shipped)
            )
    raw = path.read_bytes()
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        data = tomllib.loads(raw.decode("utf-16" if wide else "utf-8-sig"))
        _check_fields(data, {"format": int, "parameters": dict, "entries": dict})
        if data.get("format") != FORMAT:
            raise ValueError(
                f"this qmodels reads files that begin with format = {FORMAT}, "
                f"but format is {data.get('format', 'missing')}"
            )
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise ValueError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    parameters, items = data.get("parameters", {}), {}
    for name, fields in data.get("entries", {}).items():
        try:
            items[name] = _item(fields, parameters)
        except ValueError as error:
            raise ValueError(f"{path}, entry {name!r}: {error}") from None
    return Paper(path, parameters, items)


def _check_fields(fields: Any, types: dict[str, Any]) -> None:
    if not isinstance(fields, dict):
        raise ValueError(f"expected a table of fields, not {fields!r}")
    for name, value in fields.items():
        if name not in types:
            raise ValueError(f"unknown field {name!r}; {suggestion(name, types)}")
        if name == "printed" and not isinstance(value, list):
            _printed(value)
        elif not isinstance(value, types[name]):
            raise ValueError(f"{name} cannot be {value!r}, a {type(value).__name__}")


def _printed(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f'write printed values in quotes, as "{value}", to keep their digits')
    text = str(value).strip()
    if printed_number(text) is None and any(character.isdigit() for character in text):
        raise ValueError(f'printed value "{text}" is not a number such as "1234.5" or "1.2e-3"')
    return text


def _item(fields: Any, parameters: dict[str, Any]) -> Item:
    _check_fields(fields, _ENTRY_FIELDS)
    if not fields.get("source", "").strip():
        raise ValueError('source is missing; give the paper\'s own label, such as "Table 1"')
    if "claim" in fields and "printed" in fields:
        raise ValueError("an entry has either a claim or a printed value, not both")
    depends_on = tuple(map(str, fields.get("depends_on", parameters)))
    for name in depends_on:
        if name not in parameters:
            raise ValueError(f"depends_on names {name!r}; {suggestion(name, parameters)}")
    rows, columns = (tuple(map(str, fields.get(axis, ()))) for axis in ("rows", "columns"))
    more_than = fields.get("more_than", {})
    _check_fields(more_than, dict.fromkeys(more_than, (int, float)))
    published: Any = fields.get("printed")
    if rows or columns or isinstance(published, list):
        kind, published = "table", _table(published, rows, columns)
    elif published is not None:
        kind, published = "value", _printed(published)
    else:
        kind, published = (
            "claim" if "claim" in fields else "figure",
            " ".join(fields.get("claim", "").split()) or None,
        )
    return Item(
        kind=kind,
        source=fields["source"].strip(),
        published=published,
        rows=rows,
        columns=columns,
        tolerance=_tolerance(fields.get("tolerance", {})),
        more_than=more_than,
        comparable=fields.get("comparable", True),
        depends_on=depends_on,
        note=" ".join(fields.get("note", "").split()),
        cause=" ".join(fields.get("cause", "").split()),
    )


def _table(printed: Any, rows: tuple[str, ...], columns: tuple[str, ...]) -> list[list[str]]:
    for axis, labels in (("rows", rows), ("columns", columns)):
        if not labels or len(set(labels)) < len(labels):
            raise ValueError(f"a table needs {axis}, a list of distinct labels")
    if not isinstance(printed, list) or len(printed) != len(rows):
        raise ValueError(f"printed must be a list of {len(rows)} rows, one for each label in rows")
    for label, row in zip(rows, printed, strict=True):
        if not isinstance(row, list) or len(row) != len(columns):
            raise ValueError(f"row {label!r} must be a list of {len(columns)} values, not {row!r}")
    return [[_printed(cell) for cell in row] for row in printed]


def _tolerance(fields: dict[str, Any]) -> dict[str, Any]:
    _check_fields(fields, _TOLERANCE_FIELDS)
    sizes = [fields[name] for name in ("absolute", "relative") if name in fields]
    if fields and not (fields.get("reason") and sizes and all(0 < s < math.inf for s in sizes)):
        raise ValueError("tolerance needs a reason, and a positive absolute or relative size")
    return fields

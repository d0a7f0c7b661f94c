"""Check a notebook's parameters against the paper's, since papermill checks nothing."""

import ast
from collections.abc import Mapping
from typing import Any

from qmodels import checks
from qmodels.replication.published_values import suggestion


def read(namespace: Mapping[str, Any], stated: Mapping[str, Any]) -> dict[str, Any]:
    """Return the value in `namespace` of each parameter that the paper states."""
    for name in _injected(namespace) if "In" in namespace else namespace:
        if name not in stated and not name.startswith("PAPERMILL_"):
            raise ValueError(f"unknown parameter {name!r}; {suggestion(name, stated)}")
    for name in stated:
        if name not in namespace:
            raise ValueError(f"parameter {name!r} is not set; run the parameters cell first")
    return {name: _like(f"parameter {name}", namespace[name], stated[name]) for name in stated}


def _injected(namespace: Mapping[str, Any]) -> list[str]:
    """Return the names set by papermill's cell, which IPython keeps in its history."""
    cells = [cell for cell in namespace["In"] if cell.startswith("# Parameters\n")]
    try:
        tree = ast.parse(cells[-1] if cells else "")
    except SyntaxError:  # a reader's own cell, which happens to start the same way
        return []
    targets = [line.targets[0] for line in tree.body if isinstance(line, ast.Assign)]
    return [target.id for target in targets if isinstance(target, ast.Name)]


def _like(name: str, value: Any, example: Any) -> Any:
    if isinstance(example, list):
        if isinstance(value, str):
            raise TypeError(
                f"{name} must be a list such as {example}, not the text {value!r}; "
                f'with papermill, pass a list as -y "{name.split()[-1]}: {example}"'
            )
        return list(checks.each(name, value, lambda entry, v: _like(entry, v, example[0])))
    if type(example) is float:
        return checks.real(name, value)
    if type(example) is int:
        return checks.integer(name, value, -(2**63))
    if not isinstance(value, type(example)):
        raise TypeError(f"{name} must be a {type(example).__name__}, not {value!r}")
    return value

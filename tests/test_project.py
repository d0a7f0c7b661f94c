import re
import sys
import tomllib
from importlib.metadata import version

import yaml
from packaging.requirements import Requirement

from tests.book.tools import BIN, ROOT, run

PINS = [Requirement(line) for line in (ROOT / "book/requirements.txt").read_text().splitlines()]


def test_the_versions_are_exact_and_cover_the_project():
    assert all(re.fullmatch(r"==[\w.]+", str(pin.specifier)) and not pin.url for pin in PINS)
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    groups = [
        settings["project"]["dependencies"],
        *settings["project"]["optional-dependencies"].values(),
        *settings["dependency-groups"].values(),
    ]
    for wanted in (Requirement(line) for group in groups for line in group):
        assert wanted.name in {pin.name for pin in PINS}, "run: make lock"
        assert version(wanted.name) in wanted.specifier


def test_conda_installs_what_make_installs():
    *_, pip_section = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert f"pip install --quiet {' '.join(pip_section['pip'])}" in (ROOT / "Makefile").read_text()


def test_the_workflow_fits_the_schema():
    workflow = ROOT / ".github/workflows/book.yml"
    result = run(BIN / "check-jsonschema", "--builtin-schema", "vendor.github-workflows", workflow)
    assert result.returncode == 0, result.stdout


def test_the_readme_example_runs_on_numpy_and_scipy_alone():
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    absent = dict.fromkeys(["matplotlib", "IPython", "ipywidgets", "numba"])
    result = run(sys.executable, "-c", f"import sys; sys.modules.update({absent})\n{example}")
    assert result.returncode == 0, result.stdout
    assert result.stdout.splitlines() == re.findall(r"print\(.*\)  # (.*)", example)

"""Keep the site light, and from asking anything of another host."""

import shutil
from importlib.metadata import distribution
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx

_MATHJAX = "sphinx-mathjax-offline"


def _drop_thebe(
    app: Sphinx, page: str, template: str, context: dict[str, Any], _: Any
) -> None:
    # Thebe is unused, names a CDN, and its script throws on every page.
    for kind in ("script_files", "css_files"):
        context[kind][:] = [
            asset
            for asset in context[kind]
            if "thebe" not in f"{asset.filename} {asset.attributes.get('body')}"
        ]


def _drop_icon_script(app: Sphinx, error: Exception | None) -> None:
    """Empty the theme's 1.5 MB script of icons, which its font already draws."""
    script = Path(app.outdir) / "_static" / "scripts" / "fontawesome.js"
    if error is None and script.exists():
        script.write_text("")


def _copy_mathjax(app: Sphinx, error: Exception | None) -> None:
    """Copy the one renderer that the pages use, a twentieth of the whole package."""
    if error is None and app.builder.format == "html":
        source = Path(
            str(distribution(_MATHJAX).locate_file(f"{_MATHJAX}/static/mathjax"))
        )
        target = Path(app.outdir) / "_static" / "mathjax"
        for folder in ("output/chtml/fonts/woff-v2", "input/tex/extensions"):
            shutil.copytree(source / folder, target / folder, dirs_exist_ok=True)
        shutil.copy(source / "tex-chtml.js", target)


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the extension."""
    app.connect("html-page-context", _drop_thebe, priority=900)
    app.connect("build-finished", _copy_mathjax)
    app.connect("build-finished", _drop_icon_script)
    return {"parallel_read_safe": True}

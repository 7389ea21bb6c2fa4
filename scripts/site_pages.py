"""What MkDocs needs beyond docs/: the README as the first page, and the reference."""

import inspect
import re
from pathlib import Path
from typing import Any

import griffe
from mkdocs.structure.files import File, Files

import jaxcens as jc

ROOT = Path(__file__).parents[1]


class RuntimeDocstrings(griffe.Extension):
    """The options' help is added to docstrings on import, so the source alone lacks it."""

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        public = getattr(jc, func.name) if func.name in jc.__all__ else None
        if public and func.docstring and func.path == f"{public.__module__}.{func.name}":
            func.docstring.value = inspect.getdoc(public)


def _reference() -> str:
    """Under the headings of the table in api.md."""
    table = (ROOT / "docs/api.md").read_text("utf-8").split("\n## ")[0]
    parts = ["# Functions and classes"]
    for job, names in re.findall(r"^\| (\w[\w ]*) \| (`.*) \|$", table, re.M):
        public = [name for name in re.findall(r"`(\w+)`", names) if name in jc.__all__]
        parts += [
            f"## {job}",
            *(f"::: jaxcens.{name}\n    options: {{heading_level: 3}}" for name in public),
        ]
    return "\n\n".join(parts)


def on_files(files: Files, config: Any) -> Files:
    readme = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    pages = {"index.md": readme, "reference.md": _reference()}
    pages["CHANGELOG.md"] = (ROOT / "CHANGELOG.md").read_text("utf-8").replace("](docs/", "](")
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    for path in (ROOT / "LICENSE", ROOT / "CITATION.cff", *sorted(ROOT.glob("notebooks/*.ipynb"))):
        files.append(
            File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path))
        )
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return markdown.replace("](../notebooks/", "](notebooks/")

"""What surrounds a report: its title, its methods, and what it rests on."""

from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from jaxcens.report import markup
from jaxcens.report.cautions import for_reader


def _file(facts: Mapping[str, Any], which: str = "") -> str:
    return facts[f"{which}file"] or "a table in memory"


def _byline(facts: Mapping[str, Any]) -> str:
    words = f"From {facts['rows_used']:,} of the {facts['rows']:,} rows of {_file(facts)}"
    return markup.paragraph(f"{words}, on {facts['date']}.", "aside")


def _sections(notes: Sequence[str], facts: Mapping[str, Any]) -> list[str]:
    left_out = "; ".join(f"{count:,} {why}" for why, count in facts["rows_left_out"].items())
    lines = {"File": _file(facts), "SHA-256": facts["sha256"]}
    if "daily_file" in facts:
        lines |= {"Daily file": _file(facts, "daily_"), "Its SHA-256": facts["daily_sha256"]}
    lines |= {
        "Rows used": f"{facts['rows_used']:,} of {facts['rows']:,}",
        "Rows left out": left_out or "none",
        "Options": "; ".join(f"{name}: {value}" for name, value in facts["options"].items()),
        "Made by": f"jaxcens {facts['version']}, on {facts['date']}",
        "To repeat it": facts["command"],
    }
    listed = "".join(f"<dt>{k}</dt><dd>{escape(v or 'not known')}</dd>" for k, v in lines.items())
    methods = (for_reader(note) if "(--" in note else note.replace("`", "") for note in notes)
    return [
        *(markup.heading("Methods"), markup.items(methods)) * bool(notes),
        *(markup.heading("What this report rests on"), f"<dl>{listed}</dl>"),
    ]


def write(
    path: Path, kind: str, parts: Sequence[str], notes: Sequence[str], facts: Mapping[str, Any]
) -> None:
    title = str(facts["options"].get("title", kind))
    markup.write(path, title, [_byline(facts), *parts, *_sections(notes, facts)])

"""Write the reference part of the settings, tables and commands pages from the code: `make docs`."""

import json
from collections.abc import Iterator
from pathlib import Path

import click

from spoof_pipeline import cli
from spoof_pipeline.assets.graph import PIPELINE
from spoof_pipeline.schemas.reviews import REVIEWS
from spoof_pipeline.schemas.table import Table
from spoof_pipeline.settings import PRESETS, Settings
from spoof_pipeline.settings.file import SECTIONS
from spoof_pipeline.storage.relations import sql_type

MARK = "<!-- `make docs` writes the rest of this page. -->\n"


def _row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|").replace("\n", " ") for cell in cells) + " |"


def _header(*names: str) -> Iterator[str]:
    yield _row(*names)
    yield "|---" * len(names) + "|"


def settings() -> Iterator[str]:
    values = {preset: Settings.build(preset).model_dump(mode="json") for preset in PRESETS}
    for name, section in SECTIONS.items():
        yield f"\n## [{name}]\n"
        yield from _header("Key", "Default", "Under `paper`", "Meaning")
        for key, field in section.model_fields.items():
            default, paper = (
                "unset" if value is None else f"`{json.dumps(value)}`"
                for value in (values["default"][name][key], values["paper"][name][key])
            )
            yield _row(f"`{key}`", default, paper if paper != default else "", field.description or "")


def _table(table: Table, source: str) -> Iterator[str]:
    yield f"\n## {table.name}\n\n{table.description}\n"
    yield f"A {'view' if table.per_event else 'table'}, made from {source}."
    if table.invariants:
        yield f"Checked: {'; '.join(table.invariants)}."
    yield ""
    yield from _header("Column", "Type", "Meaning")
    for column in table.view or table.columns:
        kind = sql_type(column.type) + (", or null" if column.nullable else "")
        yield _row(f"`{column.name}`", kind, column.description)


def tables() -> Iterator[str]:
    for step in PIPELINE.steps:
        reads = ", ".join(f"`{name}`" for name in step.inputs) or "the feed"
        reads += "" if step.partitioned else " of all days. It has no `symbol` or `date`"
        for kind, days in step.other_days.items():
            reads += f", and {kind} days' " + ", ".join(f"`{table.name}`" for table in days.tables)
        for table in step.outputs:
            yield from _table(table, reads)
    yield from _table(REVIEWS, "the home's `reviews.jsonl`")


def commands() -> Iterator[str]:
    group = click.Context(
        cli.main, info_name="spoof-pipeline", terminal_width=110, **cli.main.context_settings
    )
    for name in cli.COMMANDS:
        command = cli.main.get_command(group, name)
        assert command is not None
        yield f"\n## {name}\n\n```text\n{command.get_help(click.Context(command, group, name))}\n```"


def pages() -> Iterator[tuple[Path, str]]:
    """Each page with the text that it should have."""
    for write in (settings, tables, commands):
        path = Path(__file__).with_name(f"{write.__name__}.md")
        by_hand = path.read_text(encoding="utf-8").partition(MARK)[0]
        yield path, by_hand + MARK + "\n".join(write()) + "\n"


if __name__ == "__main__":
    for page, text in pages():
        page.write_text(text, encoding="utf-8")

"""Write docs/reference and the package's type stubs from the code: `python tools/write_reference.py`.

A test checks that they are current.
"""

import inspect
import json
import types
import typing
from pathlib import Path
from typing import Any

import typer
from pydantic import BaseModel

import batjoint as bj
from batjoint.cli import app
from batjoint.dashboards.figures.base import FIGURES
from batjoint.database.lab import Settings
from batjoint.population.base import SUMMARIES
from batjoint.schemas.jobs import computed_tables, master_of, sources_of
from batjoint.schemas.step import KEY, PROVENANCE, Step, step_infos, steps
from batjoint.specs.analyses import PRESETS, preset_names
from batjoint.specs.document import Document
from batjoint.specs.experiment import ExperimentSpec
from batjoint.specs.json_schema import experiment_schema, session_schema
from batjoint.specs.session import SessionSpec

ROOT = Path(__file__).parents[1]
NOTE = "<!-- Written by tools/write_reference.py. Edit the code, not this page. -->\n"
# The sections of the page on Python, from last to first, by the start of a name's module.
SECTIONS: dict[tuple[str, ...], str] = {
    (
        "schemas",
        "specs",
        "formats",
        "database.tables",
        "dashboards.figures",
        "population",
    ): "Extending batjoint",
    ("timeseries",): "Value types",
    ("analysis",): "Analyses on plain arrays",
    ("",): "Working with a lab",
}
PROVENANCE_COLUMNS = [line.split()[0] for line in PROVENANCE.strip().splitlines()]


def grid(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join(" ".join(cell.replace("|", "\\|").split()) for cell in line) + " |"
        for line in lines
    )


def first_line(thing: Any) -> str:
    return " ".join((inspect.getdoc(thing) or "").partition("\n\n")[0].split())


def models_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and not isinstance(annotation, types.GenericAlias):
        return [annotation] if issubclass(annotation, BaseModel) else []
    return [model for inner in typing.get_args(annotation) for model in models_in(inner)]


def choices_in(annotation: Any) -> list[Any]:
    if typing.get_origin(annotation) is typing.Literal:
        return list(typing.get_args(annotation))
    return [choice for inner in typing.get_args(annotation) for choice in choices_in(inner)]


def spelt(value: Any) -> str:
    return f"`{json.dumps(value, default=lambda model: model.model_dump(mode='json'))}`".replace('"', "")


def key_rows(model: type[BaseModel], prefix: str = "", skip: tuple[str, ...] = ()) -> list[list[str]]:
    """A row for each key of a model, and of the models inside it."""
    model.model_rebuild(force=True)
    rows = []
    for name, field in model.model_fields.items():
        inner, choices = models_in(field.annotation), choices_in(field.annotation)
        default = field.get_default(call_default_factory=True)
        shown = (
            "required"
            if field.is_required()
            else ""
            if inner or default in (None, (), {})
            else spelt(default)
        )
        meaning = (field.description or "") + (f" One of: {', '.join(map(str, choices))}." if choices else "")
        rows.append([f"`{prefix}{name}`", shown, meaning])
        if inner and name not in skip:
            rows += key_rows(inner[0], f"{prefix}{name}.")
    return rows


def keys(model: type[BaseModel], *skip: str) -> str:
    return grid(["Key", "Default", "Meaning"], key_rows(model, skip=skip))


def specs_page() -> list[str]:
    return [
        "# Spec keys",
        "A dotted key lies inside the key before the dot, or inside each item of that list. The same rules as JSON "
        "Schemas: [experiment](experiment.schema.json), [session](session.schema.json).",
        "## Experiment spec",
        keys(ExperimentSpec, "session_defaults"),
        "`session_defaults` takes a session's `subject`, `implant`, `arena`, `air_temperature_c`, `epochs`, `objects` "
        "and `streams`. The steps of an analysis are in [parameters](parameters.md).",
        "## Session spec",
        keys(SessionSpec),
        "## batjoint.toml",
        keys(Settings),
    ]


def parameters_page() -> list[str]:
    presets = {name: Document(PRESETS / f"{name}.yaml").content for name in preset_names()}
    page = ["# Steps and their parameters", "Set them under an analysis, by the step's name."]
    for step in sorted(steps(), key=lambda step: step.step_name()):
        name = step.step_name()
        listed = [
            f"`{preset}`" + (f" sets {spelt(own[name])}" if own[name] else "")
            for preset, own in presets.items()
            if name in own
        ]
        page += [f"## {name}", f"{first_line(step)} Presets: {'; '.join(listed) or 'none names it'}."]
        page += [keys(step.Params)] if step.Params.model_fields else []
    return page


def order_of_steps() -> str:
    """Each step with what it reads directly."""
    rows = []
    for table in computed_tables():
        optional = {master_of(s) for s in (*getattr(table, "uses", ()), *getattr(table, "needs_any", ()))}
        sources = {
            s for s in sources_of(table) if s in computed_tables() or "stream_id" in s.layout().columns
        }
        implied = {
            earlier
            for source in sources - optional
            if issubclass(source, Step)
            for step in source.required_steps()
            for earlier in sources_of(step)
            if earlier not in step.uses
        }
        direct = sources - implied
        choice = {master_of(source) for source in getattr(table, "needs_any", ())}
        groups = ([table], direct - optional, choice, direct & optional - choice)
        rows.append([table_links(group) for group in groups])
    return grid(["Step", "Needs", "Needs one of", "Also reads, where the day has them"], rows)


def table_links(tables: Any) -> str:
    return ", ".join(sorted(f"[{table.label}](#{table.label.lower()})" for table in tables))


def columns(table: Any, hidden: list[str]) -> str:
    rows = [
        [
            f"**`{column.name}`**" if column.in_key else f"`{column.name}`",
            (" / ".join(column.choices) or column.type.replace("@main", "").strip("<>"))
            + ", or NULL" * column.is_nullable,
            column.comment,
        ]
        for column in table.layout().columns.values()
        if column.name not in hidden
    ]
    return grid(["Column", "Type", "Meaning"], rows) if rows else "No further columns."


def tables_page() -> list[str]:
    page = [
        "# Tables",
        "Times are seconds on the session clock, and z is up. Phase lies in [0, 2π), with 0 at the trough. Azimuth is "
        "positive to the animal's left. Missing is NULL or NaN, never zero. Key columns are bold, and a part also has "
        "its master's key. An `array` is read from the store by `.load()`; a `blob` is a small array in the table.",
        "## Order of the steps",
        order_of_steps(),
        "## Columns of every step",
        f"Every step has the key {', '.join(f'`{name}`' for name in KEY)}, and these columns:",
        columns(steps()[0], [name for name in steps()[0].layout().columns if name not in PROVENANCE_COLUMNS]),
    ]
    for master in sorted(bj.schema.masters(), key=lambda table: table.label):
        is_step = issubclass(master, Step)
        page += [
            f"## {master.label}",
            first_line(master),
            columns(master, (KEY + PROVENANCE_COLUMNS) * is_step),
        ]
        for part in master.part_tables():
            alias = f" Also `bj.{part.__name__}`." if bj.schema.aliases.get(part.__name__) is part else ""
            page += [f"### {part.label}", first_line(part) + alias, columns(part, master.layout().key)]
    return page


def command_rows(command: Any, name: str) -> list[str]:
    if hasattr(command, "commands"):
        return [
            text
            for word, inner in sorted(command.commands.items())
            for text in command_rows(inner, f"{name} {word}")
        ]
    rows = []
    for option in command.params:
        is_flag = option.param_type_name == "option"
        choices = choices_in(inspect.signature(command.callback).parameters[option.name].annotation)
        word = option.opts[0] if is_flag else option.metavar or option.name.upper()
        if word != "--lab":
            rows.append(
                [f"`{word}`", (option.help or "") + (f" One of: {', '.join(choices)}." if choices else "")]
            )
    return [
        f"## {name}",
        " ".join((command.help or "").split()),
        *([grid(["Argument", "Meaning"], rows)] if rows else []),
    ]


def commands_page() -> list[str]:
    return [
        "# Commands",
        "A command finds its lab by `--lab DIR`, else `BATJOINT_LAB`, else the nearest `batjoint.toml` upward. Data "
        "goes to standard output and messages to standard error. Exit codes: 0 done, 1 some job failed, 2 bad input. "
        "`BATJOINT_DEBUG=1` shows more.",
        *command_rows(typer.main.get_command(app), "batjoint"),
    ]


def python_page() -> list[str]:
    sections: dict[str, list[list[str]]] = {title: [] for title in SECTIONS.values()}
    for name in sorted(bj._PUBLIC, key=str.lower):
        title = next(title for start, title in SECTIONS.items() if bj._PUBLIC[name].startswith(start))
        sections[title].append([f"`bj.{name}`", first_line(getattr(bj, name))])
    return [
        "# Python",
        "Public, and kept working in later releases: the names on this page, the [tables](tables.md) with their "
        "columns and documented methods, the [spec keys](specs.md), [parameters](parameters.md) and "
        "[commands](commands.md), and the errors `bj.BatjointError`, `bj.InputError` and `bj.LabError`. Everything "
        "imported from a submodule is private. `help(...)` or your editor gives the arguments.",
        *(f"## {title}\n\n{grid(['Name', 'What it does'], sections[title])}" for title in reversed(sections)),
        "## Simulated data",
        grid(
            ["`bj.simulate.`", "What it does"],
            [[f"`{name}`", first_line(getattr(bj.simulate, name))] for name in bj.simulate.__all__],
        ),
        "## Across sessions",
        "Each takes a restriction, such as a key or a query, and returns a data frame. `per_animal=True` gives "
        "the rows of each animal. The last column says what each [test](../methods/stats.md#across-animals) measures.",
        grid(
            ["`bj.population.`", "What it gives", "Its effects"],
            [
                [
                    f"`{name}`",
                    first_line(entry.function),
                    "; ".join(f"`{prefix}effect`: {what}" for prefix, what in entry.effects.items()),
                ]
                for name, entry in sorted(SUMMARIES.items())
            ],
        ),
        "## Figures",
        "Each takes a key or a query, and returns a Matplotlib figure.",
        grid(
            ["`bj.figures.`", "Of one", "What it shows"],
            [
                [f"`{name}`", entry.scope, first_line(entry.function)]
                for name, entry in sorted(FIGURES.items())
            ],
        ),
    ]


def pages() -> dict[str, str]:
    makers = {
        "specs": specs_page,
        "parameters": parameters_page,
        "tables": tables_page,
        "commands": commands_page,
        "python": python_page,
    }
    schemas = {"experiment": experiment_schema(step_infos()), "session": session_schema()}
    return {f"{name}.md": NOTE + "\n\n".join(make()) + "\n" for name, make in makers.items()} | {
        f"{name}.schema.json": json.dumps(content, indent=1, sort_keys=True) + "\n"
        for name, content in schemas.items()
    }


def stub(package: types.ModuleType, homes: dict[str, str]) -> str:
    """The static twin of a namespace that is filled at run time. `homes` gives the module of each name."""
    lines = [f"from {home} import {name} as {name}" for name, home in sorted(homes.items())]
    head = "# Written by tools/write_reference.py. Edit the code, not this file."
    return "\n".join([head, f'"""{package.__doc__}"""', "", *lines, ""])


def stubs() -> dict[str, str]:
    tables = {table.label: table for table in bj.schema.masters()} | bj.schema.aliases
    names = {name: table.__module__ for name, table in tables.items()}
    names |= {name: f"batjoint.{home}" for name, home in bj._PUBLIC.items()}
    names |= {name: f"batjoint.{home}".rpartition(".")[0] for name, home in bj._NAMESPACES.items()}
    names |= {name: getattr(getattr(bj, name), "__module__", "batjoint.version") for name in bj.__all__}
    figures, summaries = (
        {name: entry.function.__module__ for name, entry in entries.items()}
        for entries in (FIGURES, SUMMARIES)
    )
    return {
        "batjoint/__init__.pyi": stub(bj, names),
        "batjoint/dashboards/figures/__init__.pyi": stub(bj.figures, figures),
        "batjoint/population/__init__.pyi": stub(bj.population, summaries),
    }


def files() -> dict[Path, str]:
    texts = {f"docs/reference/{name}": text for name, text in pages().items()} | stubs()
    return {ROOT / name: text for name, text in texts.items()}


if __name__ == "__main__":
    for path, text in files().items():
        path.write_text(text, encoding="utf-8")

"""What today's release has lost of an earlier one. Whatever it has gained is no concern here."""

import json
import re

POSITIONAL = ("positional_only", "positional_or_keyword")


def lost_values(recorded, now, rewritten=()):
    """A sentence for each table, column, row or value that is gone or changed, and for each invented row.

    The columns in `rewritten`, as in `Stream.File:stamp`, may change.
    """
    lost = []
    for label, table in recorded.items():
        if label not in now:
            lost.append(f"{label} is gone")
            continue
        if gone := [name for name in table["columns"] if name not in now[label]["columns"]]:
            lost.append(f"{label} has lost {', '.join(gone)}")
            continue
        before, after = _by_key(table, table["key"]), _by_key(now[label], table["key"])
        for key, row in before.items():
            if key not in after:
                lost.append(f"{label} has lost the row {key}")
                continue
            lost += [
                f"{label} {key}: {name} was {value}, and is {after[key][name]}"
                for name, value in row.items()
                if value != after[key][name] and f"{label}:{name}" not in rewritten
            ]
        if not table["is_lookup"] and label != "Analysis.Step":  # these two follow the release
            lost += [f"{label} has gained the row {key}" for key in after.keys() - before.keys()]
    return lost


def _by_key(table, key):
    """Values as JSON text, since in Python 1, 1.0 and True are equal."""
    texts = ([json.dumps(value, sort_keys=True) for value in row] for row in table["rows"])
    rows = [dict(zip(table["columns"], row, strict=True)) for row in texts]
    return {"/".join(row[name] for name in key): row for row in rows}


def broken_promises(recorded, now):
    """A sentence for each way in which a program written against the recorded interface could fail now."""
    broken = []
    for section, offered in now.items():
        for name, old in recorded[section].items():
            faults = _faults(old, offered[name]) if name in offered else ["is gone"]
            broken += [f"{section}: {name} {fault}" for fault in faults]
    return broken


def _faults(old, new):
    for fact in ("key", "takes_value", "repeats"):
        if fact in old and old[fact] != new.get(fact):
            yield f"has changed in {fact}, from {old[fact]} to {new.get(fact)}"
    if "type" in old and not _holds(new["type"], old["type"]):
        yield f"has changed its type from {old['type']} to {new['type']}"
    if old.get("is_nullable") and not new["is_nullable"]:
        yield "may no longer be NULL"
    types = new.get("types", []) + ["integer"] * ("number" in new.get("types", []))
    if "types" in new or "choices" in new:  # with neither, it takes anything
        yield from (f"no longer takes a {kind}" for kind in old.get("types", []) if kind not in types)
    if "choices" in new:
        yield from (
            f"no longer takes {word}" for word in old.get("choices", []) if word not in new["choices"]
        )
    yield from (
        f"now requires {name}" for name in new.get("required", []) if name not in old.get("required", [])
    )
    if "arguments" in old:
        yield from (
            _call_faults(old["arguments"], new["arguments"]) if "arguments" in new else ["cannot be called"]
        )


def _holds(new, old):
    """Text may grow longer."""
    lengths = [re.fullmatch(r"varchar\((\d+)\)", kind) for kind in (new, old)]
    return int(lengths[0][1]) >= int(lengths[1][1]) if all(lengths) else new == old


def _call_faults(old, new):
    named, kinds = {name: (kind, default) for name, kind, default in new}, [kind for _, kind, _ in new]
    places = [name for name, kind, _ in new if kind in POSITIONAL]
    n_places = sum(kind in POSITIONAL for _, kind, _ in old)
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("var_"):
            if kind not in kinds or (kind == "var_positional" and len(places) != n_places):
                yield f"no longer takes *{name} as it did"
        elif name not in named:
            yield f"has lost the argument {name}"
        elif kind in POSITIONAL and places[place : place + 1] != [name]:
            yield f"has moved the argument {name}"
        elif named[name][0] == "positional_only" != kind:
            yield f"no longer takes {name} by name"
        elif default is not None and named[name][1] != default:
            yield f"now requires {name}" if named[name][1] is None else f"has changed the default of {name}"
    for name, kind, default in new:
        if default is None and not kind.startswith("var_") and name not in [known for known, _, _ in old]:
            yield f"now requires {name}"


def lost_by_ingest(recorded, now):
    """Ingest notes when it last saw each file, and may note steps and parameters that the release did not have."""
    rewritten = ("Stream.File:stamp", "Analysis.Step:parameters", "Experiment:analyses")
    return lost_values(recorded, now, rewritten=rewritten)

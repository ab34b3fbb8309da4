"""Delimited text, as programs write it and as spreadsheets save it."""

import csv
import io
import re
import warnings
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import MAX_CHANNELS, head_of, truncated, warn
from batjoint.formats.tables.table import MISSING, Table, plain_name, to_number
from batjoint.specs.reader_keys import ReadOptions
from batjoint.text import encoding_of

MAX_LINE = 1 << 20  # characters
MAX_TITLE_LINES = 200
_SEPARATORS = ("\t", ";", "|", ",", " ")
_UNIT = re.compile(r"[-=: ]*|[(\[].*[)\]]|[mµun]?[msgV]|cm|sec")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # and not a spreadsheet's #REF!
_BLANKS = sorted({form for word in MISSING for form in (word, word.upper())} | {"NaN", "None"})


@dataclass(frozen=True)
class Layout:
    separator: str
    decimal: str
    names: list[str]  # empty without a header
    n_skipped: int  # lines above the first row of data
    width: int


def looks_like_text(head: bytes) -> bool:
    text = head.decode(encoding_of(head)[0], errors="ignore")
    return not re.search("[\0-\x08\x0e-\x19]", text.rstrip("\0"))


def open_text(path: Path, options: ReadOptions) -> TextIO:
    encoding = options.encoding or encoding_of(head_of(path, 1 << 20))[0]
    return path.open(encoding=encoding, errors="replace")


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.strip().replace("\t", " ")
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def is_number(cell: str) -> bool:
    return cell != "" and any(to_number(cell, sign) is not None for sign in ".,")


def _separator(lines: list[str]) -> str:
    """The separator that splits most lines into cells of which one is a number."""
    rows = [line for line in lines[-40:] if re.search(r"\d", line)] or lines[-1:]
    for separator in _SEPARATORS:
        split = [_cells(line, separator) for line in rows]
        fits = [len(cells) > 1 and any(map(is_number, cells[:50])) for cells in split]
        if sum(fits) > len(rows) / 2:
            is_spaced = all(re.search(r"\d +-?\d", line) and not re.search(r", |\.", line) for line in rows)
            if separator != "," or not is_spaced or any("," in line and line not in rows for line in lines):
                return separator
    if any(is_number(line.strip().strip('"')) for line in rows):
        return "\t"  # a single column
    return next((separator for separator in _SEPARATORS if separator in lines[-1].strip()), ",")


def _has_number(row: list[str]) -> bool:
    return any(map(is_number, row[:50]))


def _first_data(rows: list[list[str]], numeric: list[int]) -> int:
    """The first row whose leading numeric column holds a number, or the faulty rows just above it."""

    def is_data(row: list[str]) -> bool:
        cells = [row[i] for i in numeric if i < len(row) and row[i]]
        return bool(cells) and is_number(cells[0]) and not row[0].startswith(("#", "%"))

    first = top = next((i for i, row in enumerate(rows) if is_data(row)), len(rows) - 1)
    while top and _has_number(rows[top - 1]) and len(rows[top - 1]) == len(rows[first]):
        top -= 1
    # Partly numeric rows are a header such as "time,1,2", unless they stand under one.
    is_under_header = top > 0 and sum(map(bool, rows[top - 1])) >= max(len(numeric), 2)
    if is_under_header and not _has_number(rows[top - 1]):
        return top
    return top if top < first and re.search(r"\d[.,]\d", "".join(rows[first - 1][1:])) and top == 0 else first


def _header(above: list[list[str]], width: int) -> list[str]:
    """The names among the rows above the data. A row of units or a rule may stand between them."""
    units: list[str] = []
    while len(above) > 1 and all(_UNIT.fullmatch(cell) for cell in above[-1]):
        *above, row = above
        units = row if re.search("[a-zA-Z]", "".join(row)) else units
    header = above[-1] if above else []
    if header and header[0].startswith(("#", "%")):
        header = [header[0].lstrip("#% "), *header[1:]] if header[0].strip("#% ") else header[1:]
        return header if len(header) >= width else []
    if sum(map(bool, header)) == 1 and width > 1 and not plain_name("".join(header)).startswith("time"):
        return []  # a title
    return [
        name if plain_name(name).endswith(f"_{plain_name(unit)}") else f"{name} {unit}".strip()
        for name, unit in zip(header, units + [""] * len(header), strict=False)
    ]


def split_header(rows: list[list[str]]) -> tuple[list[str], int]:
    """The header, if there is one, and the position of the first row of data under any titles."""
    places = [i for i, row in enumerate(rows) if any(row)]
    filled = [rows[i] for i in places]
    body = list(filter(_has_number, filled[-40:]))
    if not body:
        # No data, or none that is a number: the widest line is the header.
        widest = max(places, key=lambda i: sum(map(bool, rows[i])), default=None)
        return ([], len(rows)) if widest is None else (rows[widest], widest + 1)
    counts = Counter(i for row in body for i, cell in enumerate(row[:50]) if is_number(cell))
    texts = Counter(i for row in body for i, cell in enumerate(row[:50]) if cell and not is_number(cell))
    numeric = [i for i in sorted(counts) if counts[i] > texts[i]] or sorted(counts)
    first = _first_data(filled, numeric)
    header = _header(filled[:first], max(numeric) + 1)
    if header:
        # Empty rows under the header stay: where rows are frames, they are lost frames.
        return header, places[first - 1] + 1
    is_numbering = filled[first] == [str(i) for i in range(len(filled[first]))]  # as pandas names columns
    if (
        is_numbering
        and first + 1 < len(filled)
        and all(re.search("[.,]", cell) for cell in filled[first + 1])
    ):
        first += 1
    return [], places[first]


def _decimal(path: Path, rows: list[list[str]], separator: str) -> str:
    cells = [cell for row in rows for cell in row[:50] if is_number(cell)]
    commas = [cell for cell in cells if "," in cell]
    if any(to_number(cell, ".") is None for cell in commas):
        return ","
    if any("." in cell and to_number(cell, ",") is None for cell in cells):
        return "."
    if commas and separator != ";":
        raise InputError(
            f'{path}: "{commas[0]}" could have a decimal comma or grouped thousands. Add decimal: "," or ".".'
        )
    return "," if commas or (separator == ";" and not any("." in cell for cell in cells)) else "."


def _layout(path: Path, file: TextIO, options: ReadOptions) -> Layout:
    lines = [
        line.rstrip("\n") for line in islice(iter(lambda: file.readline(MAX_LINE), ""), MAX_TITLE_LINES + 60)
    ]
    if any(len(line) >= MAX_LINE - 1 for line in lines):
        raise InputError(f"{path} has a line of over {MAX_LINE} characters. A table needs one row per line.")
    stated = re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" ")) if lines else None
    if stated:
        lines[0] = ""
    filled = [line for line in lines if line.strip(' \t,;"\x1a')]
    if not filled:
        raise InputError(f"{path} is empty. Copy or export it again, or remove the stream.")
    separator = stated[1] if stated else _separator(filled)
    if separator == "," and not stated and _is_one_column(filled, options):
        separator = ";"
    rows = [_cells(line, separator) for line in lines]
    if max(map(len, rows)) > MAX_CHANNELS:
        raise InputError(f"{path} has over {MAX_CHANNELS} columns. A table needs one row per sample.")
    names, first = split_header(rows)
    if separator == " " and len(names) != max(map(len, rows[first:]), default=len(names)):
        names = _cells(re.sub(r"\s+(?=[(\[])", "", " ".join(names)), " ")  # "time (s)" is one name
    width = max(len(names), *map(len, rows[first:]), 1)
    return Layout(separator, options.decimal or _decimal(path, rows[first:], separator), names, first, width)


def _is_one_column(lines: list[str], options: ReadOptions) -> bool:
    """Whether the commas are decimal signs: one name above numbers such as 12,5."""
    rows = [line.strip() for line in lines if is_number(line.strip())]
    names = [line for line in lines if not is_number(line.strip())]
    is_single = len(rows) > len(names) and not any("." in row for row in rows)
    return is_single and (options.decimal == "," or (bool(names) and not any("," in line for line in names)))


def _line_of(path: Path, options: ReadOptions, layout: Layout, row: int) -> str:
    blank = " \n" if layout.separator == "\t" else " \t\n"
    with open_text(path, options) as file:
        numbers = (n for n, line in enumerate(file, 1) if n > layout.n_skipped and line.strip(blank))
        return f"line {next(islice(numbers, row, None), '?')}"


def _check_ending(path: Path, encoding: str, layout: Layout) -> None:
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(max(size - (1 << 18), 0) // 4 * 4)
        data = file.read()
    if data.endswith(b"\0" * 8):
        raise truncated(path, "it ends in zero bytes")
    lines = data.decode(encoding, errors="replace").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    if len(lines) > 2 and lines[-1].strip("\x1a \t"):
        widths = [len(_cells(line, layout.separator)) for line in lines[-20:] if line.strip()]
        if widths[-1] < min(widths[1:-1], default=widths[0]) and is_number(
            lines[-1].split(layout.separator)[0]
        ):
            raise truncated(
                path, f'its last line, "{lines[-1][:40]}", has {widths[-1]} of {widths[-2]} cells'
            )
        # Where every row ends with as many decimals, fewer in an unfinished last line mean a cut inside the number.
        endings = [re.search(rf"\{layout.decimal}(\d+)$", line) for line in lines[-20:]]
        *usual, last = (len(ending[1]) if ending else 0 for ending in endings)
        is_gap = lines[-1].casefold().endswith(("nan", "na"))
        if len(usual) == 19 and len(set(usual)) == 1 and last < usual[0] and not is_gap:
            raise truncated(path, f'its last line, "{lines[-1][:40]}", stops inside a number')
        if size > 1 << 16:
            warn(path, "the last line has no line end; check that the file was copied whole")


def _top(path: Path, options: ReadOptions, first_cell: str) -> tuple[list[list[str]], int, str]:
    """The first rows, the position among them of the one that starts with this cell, and their separator."""
    with open_text(path, options) as file:
        lines = [
            line.rstrip("\n")
            for line in islice(iter(lambda: file.readline(MAX_LINE), ""), MAX_TITLE_LINES + 60)
        ]
    for i, line in enumerate(lines):
        if match := re.match(rf'(?i)[\s"]*{first_cell}[ "]*([\t;|,])', line):
            return [_cells(own, match[1]) for own in lines], i, match[1]
    raise InputError(f'{path} has no header row that starts with "{first_cell}". Export it again.')


def top_rows(path: Path, options: ReadOptions, first_cell: str) -> list[list[str]]:
    """A header of several rows, down to the one that starts with this cell."""
    rows, last, _ = _top(path, options, first_cell)
    return rows[: last + 1]


def load_under_header(path: Path, options: ReadOptions, first_cell: str) -> Table:
    """The table under the row that starts with this cell, without its empty rows."""
    rows, last, separator = _top(path, options, first_cell)
    body = rows[last + 1 :]
    decimal = options.decimal or _decimal(path, body, separator)
    names = [name or f"column{i}" for i, name in enumerate(rows[last])]
    table = load_text(path, options, Layout(separator, decimal, names, last + 1, max(map(len, rows[last:]))))
    return table.take(~(table.is_blank(0) & table.is_blank(1)))


def load_text(path: Path, options: ReadOptions, known: Layout | None = None) -> Table:
    """The table in a text file, whatever its encoding, separator, decimal sign and titles."""
    import pandas as pd

    if not looks_like_text(head_of(path)):
        raise InputError(f"{path} has control characters, so it is damaged or not text. Export it again.")
    with open_text(path, options) as file, warnings.catch_warnings():
        layout = known or _layout(path, file, options)
        _check_ending(path, file.encoding, layout)
        file.seek(0)
        for _ in range(layout.n_skipped):
            file.readline()
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)
        try:
            frame = pd.read_csv(
                file if path.stat().st_size > 1 << 20 else io.StringIO(file.read().rstrip("\x1a")),
                sep=r"\s+" if layout.separator == " " else layout.separator,
                decimal=layout.decimal,
                header=None,
                names=range(layout.width),
                na_values=_BLANKS,
                keep_default_na=False,
                skipinitialspace=True,
            )
        except pd.errors.ParserError as error:
            if wide := re.search(r"in line (\d+), saw (\d+)", str(error)):
                raise _too_wide(
                    path, f"line {int(wide[1]) + layout.n_skipped}", int(wide[2]), layout.width
                ) from None
            raise InputError(
                f"{path}: a quotation mark is never closed. Remove it, or copy the file again."
            ) from None
    columns = [_values(frame[i].to_numpy(), layout.decimal) for i in range(layout.width)]
    names = layout.names + [""] * (layout.width - len(layout.names))
    table = Table(path, names, columns, lambda row: _line_of(path, options, layout, row), layout.decimal)
    for extra in range(len(layout.names), layout.width) if layout.names else ():
        if not (is_blank := table.is_blank(extra)).all():
            raise _too_wide(path, table.place(int(np.argmin(is_blank))), layout.width, len(layout.names))
    if not options.encoding and not encoding_of(head_of(path, 1 << 20))[1]:
        words = [word for values in columns if values.dtype == object for word in set(values.tolist())]
        if any(not str(word).isascii() for word in words):
            warn(
                path,
                "the file is not Unicode and was read as Windows-1252; set encoding: if letters look wrong",
            )
    return tidied(table)


def _values(values: np.ndarray, decimal: str) -> np.ndarray:
    if values.dtype.kind in "biuf" or decimal == ".":
        return values
    # pandas converts block by block, so a column with some text also holds numbers already parsed.
    return np.array(
        [repr(v).replace(".", ",") if isinstance(v, float) and v == v else v for v in values], object
    )


def _too_wide(path: Path, place: str, n_cells: int, n_expected: int) -> InputError:
    return InputError(
        f"{path}, {place}: {n_cells} cells, where the table has {n_expected} columns. Name every column, and "
        "separate cells with semicolons if the numbers have decimal commas."
    )


def tidied(table: Table) -> Table:
    """Without unnamed empty columns at the right, comment lines, and repeats of the header."""
    width = len(table.names)
    while width > 1 and not table.names[width - 1] and table.is_blank(width - 1).all() and table.has_header:
        width -= 1
    table = Table(table.path, table.names[:width], table.columns[:width], table.place, table.decimal)
    if table.columns[0].dtype.kind in "biuf":
        return table
    first = table.texts(0)
    is_data = np.array([not _COMMENT.match(cell) for cell in first], dtype=bool)
    if table.names[0]:
        is_data &= first != table.names[0]
    return table if is_data.all() else table.take(is_data)

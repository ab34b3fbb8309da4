"""Columns from any source (text, a sheet, an array, MATLAB variables), and finding ours among them."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import position_of
from batjoint.formats.gaps import Place
from batjoint.timeseries import Array, Floats

MISSING = frozenset({"", "na", "nan", "-nan", "n/a", "#n/a", "null", "none", "-", "--", "<na>", "#nv"})
_PLAIN = str.maketrans(
    {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'", "\u200b": None}
)


def row_place(row: int) -> str:
    return f"row {row + 1}"


def as_seconds(values: Array) -> Array:
    """Durations in seconds, and dates in seconds since 1970. Anything else stays as it is."""
    if values.dtype.kind == "M":
        values = values - np.datetime64(0, "s")
    return values / np.timedelta64(1, "s") if values.dtype.kind == "m" else values


def plain_name(header: str) -> str:
    """A header as ours are spelt: "Time (s)" is time_s."""
    return re.sub(r"[\W_]+", "_", header.casefold().replace("μ", "u")).strip("_")


def to_number(cell: str, decimal: str) -> float | None:
    """A cell as a spreadsheet shows it, with grouped thousands or a typographic minus; None for text."""
    text = cell.translate(_PLAIN).strip().lstrip("'")
    if text.casefold() in MISSING:
        return np.nan
    groups = "[ '.]" if decimal == "," else "[ ',]"
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}({groups}\d{{3}})+([{decimal}]\d*)?", text):
        text = re.sub(groups, "", text)
    elif "_" in text or (decimal == "," and "." in text):
        return None
    try:
        return float(text.replace(decimal, "."))
    except ValueError:
        return None


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of numbers or text. Without a header, every name is empty."""

    path: Path
    names: Sequence[str]
    columns: Sequence[Array] = field(repr=False)
    place: Place = row_place
    decimal: str = "."
    noun: str = "column"
    rate_hz: float | None = None  # where the file states one
    units: Mapping[str, str] = field(default_factory=dict)  # by name, where they stand apart from the header

    @classmethod
    def of_matrix(cls, path: Path, matrix: Array) -> "Table":
        """An array as a table. The longer axis runs down the rows, unless both are short."""
        if matrix.dtype.names:
            fields: dict[str, Array] = {}
            for name in matrix.dtype.names:
                values = as_seconds(matrix[name])
                if matrix.dtype[name].shape:  # such as x, y and z in one field
                    fields |= {
                        f"{name}.{i}": part for i, part in enumerate(values.reshape(matrix.size, -1).T)
                    }
                else:
                    fields[name] = values.ravel()
            return cls(path, list(fields), list(fields.values()))
        matrix = as_seconds(matrix)
        if matrix.ndim > 2:
            raise InputError(
                f"{path} holds an array of shape {matrix.shape}, where rows x columns are needed."
            )
        rows = matrix.reshape(-1, 1) if matrix.ndim < 2 else matrix
        columns = rows if rows.shape[1] > max(rows.shape[0], 10) else rows.T
        return cls(path, [""] * len(columns), list(columns))

    @property
    def has_header(self) -> bool:
        return any(self.names)

    def find(self, name: str | int) -> int:
        """The position of a column that the spec names."""
        if isinstance(name, str) and not name.lstrip("-").isdigit():
            if not self.has_header:
                raise InputError(f'{self.path} has no header, so no column "{name}". Give positions, from 0.')
            alike = [i for i, own in enumerate(self.names) if plain_name(own) == plain_name(name)]
            if len(alike) == 1:
                return alike[0]
        return position_of(name, self.names, self.noun, self.path)

    def title(self, column: int) -> str:
        return f'{self.noun} "{self.names[column]}"' if self.names[column] else f"{self.noun} {column}"

    def numbers(self, column: int) -> Floats:
        """A column as float64, NaN where it is blank."""
        values = self.columns[column]
        if values.dtype.kind in "biuf":
            return values.astype(float, copy=False)
        cells, which = np.unique(self.texts(column), return_inverse=True)
        parsed = [to_number(cell, self.decimal) for cell in cells.tolist()]
        is_text = np.array([number is None for number in parsed], dtype=bool)[which]
        if is_text.any():
            row = int(np.argmax(is_text))
            cell = cells[which[row]][:40]
            if re.search(r"\d[:/-]\d", cell):
                remedy = "Write times as seconds, not as dates or times of day."
            elif re.fullmatch(r"[-+]?[\d.,]+", cell):
                remedy = f'The decimal sign here is "{self.decimal}"; use one throughout, or set decimal:.'
            else:
                remedy = "Correct it, or leave the cell empty if the value is missing."
            raise InputError(
                f'{self.path}, {self.place(row)}: "{cell}" in {self.title(column)} is not a number. {remedy}'
            )
        return np.array(parsed, dtype=float)[which]

    def texts(self, column: int) -> Array:
        """A column as trimmed text, empty where it is blank."""
        return np.array([_text(cell) for cell in self.columns[column].tolist()], dtype=object)

    def is_blank(self, column: int) -> Array:
        values = self.columns[column]
        return np.isnan(values) if values.dtype.kind in "biuf" else self.texts(column) == ""

    def take(self, rows: Array) -> "Table":
        """Some rows, still known by their place in the file."""
        columns = [values[rows] if len(values) == len(rows) else values for values in self.columns]
        return replace(self, columns=columns, place=lambda row: self.place(int(np.flatnonzero(rows)[row])))


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return "" if np.isnan(cell) else str(int(cell)) if cell.is_integer() else repr(cell)
    if isinstance(cell, bytes):
        return cell.decode(errors="replace").strip()
    return "" if cell is None else unicodedata.normalize("NFC", str(cell).strip())

"""A Deuteron logger's EVENTLOG.csv: its settings, when each file started, and its events."""

import csv
import re
from pathlib import Path

import numpy as np

from batjoint.formats.base import listing, warn
from batjoint.text import decode
from batjoint.timeseries import Events, Floats

_NUMBER = r"(-?\d+\.?\d*(?:[eE][-+]?\d{1,2})?)"
_DAY_S = 86_400


def log_file(path: Path) -> Path | None:
    folder = path if path.is_dir() else path.parent
    return next((file for file in sorted(folder.iterdir()) if file.name.casefold() == "eventlog.csv"), None)


class Log:
    """Settings as `name = value`, then rows of number, time of day, milliseconds, clock, type and details."""

    def __init__(self, path: Path) -> None:
        self.path = log_file(path)
        self.text = decode(self.path.read_bytes())[0] if self.path else ""
        rows = [
            row
            for row in csv.reader(self.text.split("\n"))
            if len(row) > 4 and row[0].strip().isdigit() and re.fullmatch(r"\d+\.?\d*", row[2].strip())
        ]
        self.texts = [". ".join(filter(None, map(str.strip, row[4:]))) for row in rows]
        time_s = np.array([float(row[2]) / 1000 for row in rows])
        time_s += _DAY_S * np.cumsum(np.diff(time_s, prepend=time_s[:1]) < 3600 - _DAY_S)  # past midnight
        self.time_s = time_s + self._ahead_s(time_s) * [
            row[3].strip().startswith("Transceiver") for row in rows
        ]

    def _ahead_s(self, time_s: Floats) -> Floats:
        """How far the logger's clock is ahead of the transceiver's. Each synchronisation starts that anew."""
        matches = [re.search(r"CD=(-?\d+\.?\d*)", text) for text in self.texts]
        reported_s = np.array([float(match[1]) if match else np.nan for match in matches])
        spells = np.cumsum(["clocks synchroni" in text.casefold() for text in self.texts])
        ahead_s = np.zeros(len(time_s))
        for spell in np.unique(spells[np.isfinite(reported_s)]):
            known = np.flatnonzero((spells == spell) & np.isfinite(reported_s))
            known = known[np.argsort(time_s[known])]
            knots_s = time_s[known] - reported_s[known]
            ahead_s[spells == spell] = np.interp(time_s[spells == spell], knots_s, reported_s[known])
        return ahead_s

    def stated(self, name: str, value: str) -> tuple[str, ...] | None:
        """The groups of the pattern `value` after a setting's name. The last statement of it holds."""
        found = [m.groups() for m in re.finditer(rf"(?:{name})\s*[=:,]\s*{value}", self.text, re.IGNORECASE)]
        if len(set(found)) > 1:
            values = listing([" ".join(filter(None, one)) for one in dict.fromkeys(found)])
            warn(
                self.path or "", f"{name.split('|')[0]} changes within the log ({values}); the last was used"
            )
        return found[-1] if found else None

    def number(self, name: str) -> float | None:
        found = self.stated(name, _NUMBER)
        return float(found[0]) if found else None

    @property
    def rate_hz(self) -> float | None:
        period = self.stated("ADC period|sampl(?:e|ing) period", rf"{_NUMBER}\s*[uµμ]s")
        if period and float(period[0]):
            return 1e6 / float(period[0])
        rate = self.stated("sampling frequency|sampl(?:e|ing) rate", rf"{_NUMBER}\s*(kHz)?")
        return float(rate[0]) * (1000 if rate[1] else 1) if rate else None

    @property
    def microvolts(self) -> float | None:
        """Per count. A bare number is in volts if it is far too small to be microvolts."""
        found = self.stated(
            "ADC resolution|[uµμ]V ?(?:per|/) ?(?:count|bit)|(?<![a-z] )resolution",
            rf"{_NUMBER}(?![\d.]| ?-?bit)\s*(mV)?",
        )
        if not found:
            return None
        return float(found[0]) * (1e3 if found[1] else 1e6 if float(found[0]) < 1e-3 else 1)

    def file_starts_s(self) -> dict[int, float]:
        matches = (re.match(r"File started.*?(\d+)\W*$", text) for text in self.texts)
        return {
            int(match[1]): float(time_s) for time_s, match in zip(self.time_s, matches, strict=True) if match
        }

    def lines(self) -> dict[str, Events]:
        """Events by text, on the logger's clock."""
        lines: dict[str, list[float]] = {}
        for time_s, text in zip(self.time_s, self.texts, strict=True):
            if "CD=" not in text and not text.startswith("File started"):
                lines.setdefault(text, []).append(time_s)
        return {text: Events(np.sort(times)) for text, times in lines.items()}

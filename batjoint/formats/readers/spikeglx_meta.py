"""The .meta file beside each SpikeGLX .bin: its channels, their gains and places, and its clock."""

import re
import tempfile
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from batjoint.errors import InputError
from batjoint.formats.base import MAX_CHANNELS, truncated, warn
from batjoint.formats.recorder_clock import Timebase
from batjoint.timeseries import Floats

DIGITAL = ("SY", "XD")
_FIRST_NP2_TYPES = ("21", "24")


class Meta:
    """The tags of one file, without the ~ that marks a table."""

    def __init__(self, binary: Path) -> None:
        self.binary, self.path = binary, binary.with_suffix(".meta")
        lines = self.path.read_bytes().removeprefix(b"\xef\xbb\xbf").decode("latin-1").splitlines()
        pairs = (line.partition("=") for line in lines)
        self.tags = {key.strip().lstrip("~"): value.strip() for key, _, value in pairs}
        rates = [self.tags[tag] for tag in ("imSampRate", "niSampRate", "obSampRate") if tag in self.tags]
        self.kind = self.tags.get("typeThis") or ("imec" if "imroTbl" in self.tags else "nidq")
        if not rates or "nSavedChans" not in self.tags:
            raise truncated(self.path, "it lacks the sampling rate or nSavedChans")
        self.rate_hz = float(self.tags.get(f"{self.kind[:2]}SampRate", rates[0]))
        self.width = int(self.tags["nSavedChans"])
        if not 0 < self.width <= MAX_CHANNELS or not 0 < self.rate_hz < np.inf:
            raise InputError(
                f"{self.path} states an impossible rate or number of channels, so it is damaged."
            )
        self.start_s = float(self.tags.get("firstSample", 0)) / self.rate_hz

    def table(self, tag: str) -> list[str]:
        """The header and then the entries."""
        return re.findall(r"\(([^)]*)\)", self.tags.get(tag, ""))

    @property
    def n_bytes(self) -> int:
        if "fileSizeBytes" not in self.tags:
            size = self.binary.stat().st_size if self.binary.is_file() else "N, with the size of the .bin,"
            raise InputError(
                f"{self.binary}: the file may be truncated: its .meta has no fileSizeBytes, so the recording was never "
                f"closed. To read what there is, add the line fileSizeBytes={size} to the .meta."
            )
        return int(self.tags["fileSizeBytes"])

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of the saved channels, in the order of the file."""
        entries = [re.split("[;:]", entry) for entry in self.table("snsChanMap")[1:]]
        if len(entries) > self.width:
            spans = re.findall(r"(\d+)(?::(\d+))?", self.tags.get("snsSaveChanSubset", ""))
            entries = [e for e in entries if any(int(a) <= int(e[1]) <= int(b or a) for a, b in spans)]
        if len(entries) != self.width:
            raise InputError(
                f"{self.path} names {len(entries)} of its {self.width} channels, so it is damaged."
            )
        return tuple(entry[0] for entry in entries)

    @property
    def timebase(self) -> Timebase:
        """From the name that SpikeGLX gave the file, or else from the one that it has now."""
        names = (re.split(r"[/\\]", self.tags.get("fileName", ""))[-1], self.binary.name)
        matches = (re.match(r"(.*)_(g\d+_t\w+(?:\.exported)?)\.(\w+)", name) for name in reversed(names))
        run, start, source = next(
            (m.groups() for m in matches if m), ("", self.binary.name.split(".")[0], self.kind)
        )
        try:
            created_s = datetime.fromisoformat(self.tags["fileCreateTime"]).replace(tzinfo=UTC).timestamp()
        except (KeyError, ValueError):
            created_s = None
        is_rewritten = start.endswith(("cat", "exported"))  # such a file has the time at which the tool ran
        cut = re.search(r"-startsecs=(\d+\.?\d*)", self.catgt_commands)
        return Timebase(
            f"SpikeGLX {source}",
            False,
            f"SpikeGLX {run}",
            start,
            self.start_s,
            None if is_rewritten else created_s,
            self.splicing is not None,
            float(cut[1]) if cut else 0.0,
        )

    @property
    def catgt_commands(self) -> str:
        return " ".join(value for tag, value in self.tags.items() if tag.startswith("catGTCmdline"))

    @property
    def splicing(self) -> str | None:
        """The option with which CatGT joined files and did not keep the time between them."""
        commands = self.catgt_commands
        if "-supercat=" in commands or "catNRuns" in self.tags:
            return "-supercat"
        return "-zerofillmax" if "-zerofillmax=" in commands and self.tags.get("catNFiles") != "1" else None

    @property
    def has_two_bands(self) -> bool:
        """Whether the probe filters a spike band and a field potential apart, as Neuropixels 1.0 does."""
        header, *entries = self.table("imroTbl") or [""]
        counts = self.tags.get("acqApLfSy", "0,1").split(",")
        return (
            counts[1] != "0"
            and (header.count(",") == 5 or bool(entries) and len(entries[0].split()) >= 5)
            and (not re.fullmatch(r"2\d|[23]\d{3}", self.tags.get("imDatPrb_type", "0")))
        )

    def _amplification(self, name: str) -> float:
        if self.kind != "imec":
            return float(self.tags.get(f"ni{name[:2]}Gain", 1))
        if not self.has_two_bands:
            is_first = self.tags.get("imDatPrb_type") in _FIRST_NP2_TYPES
            return float(self.tags.get("imChan0apGain") or (80 if is_first else 100))
        header, *entries = self.table("imroTbl")
        # Neuropixels Ultra has one pair of gains in its header; the others have a pair for each channel.
        fields = header.split(",") if header.count(",") == 5 else entries[int(name[2:])].split()
        return float(fields[4 if name.startswith("LF") else 3])

    @property
    def microvolts(self) -> Floats:
        """Per count, for each saved channel; 1 for a digital word."""
        prefix = self.kind[:2]
        usual = 32768 if prefix != "im" else 512 if self.has_two_bands else 8192
        step = 1e6 * float(self.tags[f"{prefix}AiRangeMax"]) / float(self.tags.get(f"{prefix}MaxInt", usual))
        return np.array([1.0 if n.startswith(DIGITAL) else step / self._amplification(n) for n in self.names])

    def positions_um(self) -> Floats | None:
        """Of the saved electrodes, across and along the probe."""
        from probeinterface import read_spikeglx

        channels = [int(name[2:]) for name in self.names if not name.startswith(DIGITAL)]
        header, *entries = self.table("snsGeomMap") or [""]
        if entries and len(entries) == len(channels):
            shank, x, y = np.array([entry.split(":")[:3] for entry in entries], dtype=float).T
            return np.column_stack([shank * float(header.split(",")[2]) + x, y])
        # probeinterface picks saved channels by the spike band's numbers, so it is shown a file with all of them.
        tags = self.tags | {"snsSaveChanSubset": f"0:{MAX_CHANNELS}"}
        with tempfile.TemporaryDirectory() as folder:
            whole = Path(folder, "whole.ap.meta")
            whole.write_text(
                "".join(f"{k}={v}\n" for k, v in tags.items() if (k + v).isascii() and "=" not in v)
            )
            try:
                return np.asarray(read_spikeglx(whole).contact_positions[channels])
            except Exception as error:  # probeinterface raises many kinds on a probe that it does not know
                warn(self.path, f"the contact positions could not be read ({error}); give them with probe:")
                return None

    def warn_of_doubts(self) -> None:
        """What the tags say is wrong with the samples, and cannot be mended."""
        for tag, value in self.tags.items():
            if tag.startswith("imErrFlags") and re.search("[1-9]", value):
                warn(self.path, f"the probe reported errors ({tag}={value}); samples may be missing or wrong")
        if self.tags.get("imIsSvyRun") == "true":
            warn(self.path, "this is a survey run (imIsSvyRun), in which each channel moves between contacts")
        if self.splicing:
            warn(
                self.path,
                f"CatGT joined it with {self.splicing}, which shortens the breaks between files, so only streams "
                "that were joined with it share its times; for the true times, name the original files",
            )
        if standby := self.tags.get("imStdby"):
            warn(
                self.path,
                f"channels {standby} were on standby (imStdby) and hold no signal; channels: leaves them out",
            )

"""Every recording in a folder."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from batjoint.errors import InputError
from batjoint.formats.assembly.sources import own_files
from batjoint.formats.base import name_order, unwarned
from batjoint.formats.readers.bridge.saved_folders import is_written_whole
from batjoint.formats.registry import reader_for
from batjoint.formats.stream_entries import GENERAL_FORMATS, Entry, Finding, describe, tried
from batjoint.formats.unsupported import unread_format

MAX_FILES = 20_000
_NO_DATA = re.compile(
    r"(?i).*\.(ya?ml|json|toml|xml|ini|cfg|log|md|rst|py|m|ipynb|png|jpe?g|svg|pdf|fig|html?|docx?|pptx?|trodesconf)"
    r"|(readme|licen[cs]e|copyright|notes?)\b.*|thumbs\.db|rez2?\.mat|chanmap\.mat|temp_wh\.dat|sync_messages\.txt"
    r"|.*log(file)?\.txt"
)
OWN_DATA = re.compile(r"(?i)lfp|eeg|csc|track|accel|wideband|raw")
_FILE_PER_CHANNEL = ("ncs", "continuous")
_IN_PIECES = (*_FILE_PER_CHANNEL, "ntt", "trodes", "deuteron", "spikeglx", "ciholas")
PROBE = re.compile(r"(?i)(?:probe|imec|shank)[-_]?(?:\d+|[a-f](?![a-z]))")


@dataclass
class Survey:
    findings: list[Finding] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # with files that look like data
    unused: list[Path] = field(default_factory=list)  # files that look like no recording

    @property
    def entries(self) -> list[Entry]:
        return [entry for finding in self.findings for entry in finding.entries]


def survey(folder: Path, skips_days: bool = False) -> Survey:
    """With `skips_days`, folders inside it that have a session spec of their own are passed over."""
    walk = _Walk(folder, skips_days)
    walk.visit(folder)
    walk.found.findings.sort(key=lambda finding: name_order(finding.paths[0]))
    return walk.found


class _Walk:
    def __init__(self, top: Path, skips_days: bool) -> None:
        self.top, self.skips_days, self.found = top, skips_days, Survey()
        self.read_as: dict[Path, set[str | None]] = {}  # the files that an entry reads already, and as what
        self.bundles: dict[Path, set[str]] = {}  # folders that a reader takes whole, and its suffixes in them
        self.seen: set[Path] = set()
        self.n_files = 0

    def visit(self, folder: Path) -> None:
        if folder.resolve() in self.seen:
            return
        self.seen.add(folder.resolve())
        try:
            inside = sorted(
                (own for own in folder.iterdir() if not own.name.startswith((".", "~$"))), key=name_order
            )
        except OSError as error:
            self.found.problems.append(f"{folder}: cannot be opened ({error.strerror}).")
            return
        self.n_files += len(inside)
        if self.n_files > MAX_FILES:
            raise InputError(f"{self.top} holds over {MAX_FILES:,} files. Name the folder of one day.")
        if (known := unread_format(folder, b"")) and not _reader_name(folder):
            self.found.problems.append(known)
            return
        if is_written_whole(folder) and _reader_name(folder):
            self._one(folder)
            return
        self._whole(folder)
        for own in (own for own in inside if own.is_dir()):
            is_day = self.skips_days and (own / "session.yaml").exists()
            is_labs = (folder / "batjoint.toml").exists() and own.name in ("database", "store")
            if not (is_day or is_labs or (own / "batjoint.toml").exists()):
                self.visit(own)
        self._files([own for own in inside if own.is_file()])

    def _whole(self, folder: Path) -> None:
        """Take a folder that a reader knows, unless it only holds the one that the reader means."""
        if not (name := _reader_name(folder)) or any(
            folder in file.parents for file in self._claimed_by(name)
        ):
            return
        try:
            finding = describe([folder])
        except InputError as error:
            self.found.problems.append(str(error))
            return
        files = [file for file in _files_of(finding) if folder in file.parents]
        inner = {folder / file.relative_to(folder).parts[0] for file in files}
        known = [own for own in inner if own.is_dir() and _reader_name(own) == name]
        if known and all(own.is_dir() for own in inner):
            with unwarned():
                if len(known) == 1 or any(entry.error for entry in tried(describe([folder])).entries):
                    return
        self._add(tried(finding))
        for file in files:
            self.bundles.setdefault(file.parent, set()).add(file.suffix)

    def _claimed_by(self, name: str) -> list[Path]:
        own = (finding for finding in self.found.findings if finding.reader.name == name)
        return [file for finding in own if finding.paths[0].is_dir() for file in _files_of(finding)]

    def _add(self, finding: Finding) -> None:
        self.found.findings.append(finding)
        for file in _files_of(finding):
            self.read_as.setdefault(file, set()).update(entry.kind for entry in finding.entries)

    def _files(self, files: list[Path]) -> None:
        alike: dict[tuple[str, str], list[Path]] = {}
        for file in files:
            alike.setdefault((_reader_name(file), pattern_of(file)), []).append(file)

        def turn(key: tuple[str, str]) -> tuple[bool, bool]:
            """A file that names others comes before them."""
            return key[0] in ("", *GENERAL_FORMATS), not key[1].endswith((".xml", ".set", ".bin", ".DAT"))

        for name, pattern in sorted(alike, key=turn):
            own = [file for file in alike[name, pattern] if self._is_open(file, name)]
            if len(own) > 1 and self._together(own, name):
                continue
            for some in _by_rate(own) if name in _FILE_PER_CHANNEL else ([file] for file in own):
                if len(some) < 2 or not self._together(some, name):
                    for file in some:
                        self._one(file)

    def _is_open(self, file: Path, name: str) -> bool:
        if name not in ("", *GENERAL_FORMATS) and file.suffix != ".trodesconf":
            return True
        if file in self.read_as:
            return False
        is_below = any(own in self.bundles and own != self.top for own in file.parent.parents)
        is_bundled = is_below or file.suffix in self.bundles.get(file.parent, ())
        if (is_bundled and not OWN_DATA.search(file.stem)) or _NO_DATA.fullmatch(file.name):
            self.found.unused.append(file)
            return False
        return True

    def _is_new(self, finding: Finding) -> bool:
        known = self.read_as.get(finding.paths[0])
        finding.entries = [entry for entry in finding.entries if entry.kind not in (known or ())]
        return known is None or bool(finding.entries)

    def _one(self, file: Path) -> None:
        try:
            finding = describe([file])
            if finding.facts.get("rows") == "0" and file.suffix.lower() == ".txt":  # prose
                self.found.unused.append(file)
            elif self._is_new(finding):
                self._add(tried(finding))
        except InputError as error:
            if file not in self.read_as:
                self.found.problems.append(str(error))

    def _together(self, files: list[Path], name: str) -> bool:
        """Files that differ only in a number, as one stream: channels, tetrodes, cells or pieces in time."""
        if name not in (*_IN_PIECES, "mat", "spikeinterface") or files[0].suffix in (".nev", ".xml", ".set"):
            return False
        try:
            finding = describe(files)
        except InputError:
            return False
        is_chunks = "recbuf" in finding.facts.get("variables", "")
        is_cells = [entry.keys for entry in finding.entries] == [{"kind": "units"}]
        if name == "mat" and not (is_chunks or is_cells):
            return False
        if not self._is_new(finding):
            return all(file in self.read_as for file in files)
        if any(entry.error for entry in tried(finding).entries):
            return False
        self._add(finding)
        return True


def _by_rate(files: list[Path]) -> list[list[Path]]:
    """Channels that could be one stream. A file that cannot be read, such as an empty one, stands alone."""
    alike: dict[object, list[Path]] = {}
    for file in files:
        try:
            with unwarned():
                columns = tried(describe([file])).entries[-1].columns
        except InputError:
            columns = ()
        alike.setdefault(columns[-1] if columns else file, []).append(file)
    return list(alike.values())


def pattern_of(file: Path) -> str:
    """Its name with a star for each number, apart from that of a probe and those in the suffix."""
    is_numbered = file.suffix[1:].isdigit()  # as Klusters numbers its shanks
    stem, suffix = (file.name, "") if is_numbered else (file.stem, file.suffix)
    if suffix.lower() in (".ncs", ".ntt"):  # Cheetah goes on from CSC1.ncs in CSC1_0001.ncs
        stem = re.sub(r"(?<=\d)_\d{4}$", "", stem)
    return re.sub(rf"{PROBE.pattern}|(\d+)", lambda match: "*" if match[1] else match[0], stem) + suffix


def _reader_name(path: Path) -> str:
    try:
        return reader_for(path).name
    except InputError:
        return ""


def _files_of(finding: Finding) -> list[Path]:
    files = [path for path in finding.paths if path.is_file()]
    for entry in finding.entries:
        try:
            with unwarned():
                files += own_files(entry.paths, entry.kind or "events", entry.options)
        except InputError:
            continue  # trying the entry tells why
    return files

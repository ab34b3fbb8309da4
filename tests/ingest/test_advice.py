"""Advice works, for every reader: what `inspect` prints ingests, and what an error suggests mends it."""

import ast
import re
import zipfile
from pathlib import Path

import pytest
import yaml
from pydantic import ValidationError

import batjoint as bj
from batjoint import formats
from batjoint.cli import app
from batjoint.formats.inspection import inspect
from batjoint.formats.registry import reader_for, readers
from batjoint.specs.session import Exclusions, SessionSpec
from batjoint.specs.streams import StreamSpec
from batjoint.specs.sync import SyncSpec
from tests.support.days import write_experiment
from tests.support.sample_files import SAMPLES
from tests.support.streams import day_with, write_table

pytestmark = pytest.mark.filterwarnings("ignore")
USUAL_ANSWERS = {
    "rate_hz": 100,
    "unit": "mm",
    "gain": 0.001,
    "clock_hz": 10_000,
    "join": "time",
    "dtype": "int16",
    "n_channels": 4,
}
# What only the person who recorded a real file knows.
REAL_ANSWERS = {
    "phy": {"rate_hz": 40_000},
    "leds.csv": {"unit": "mm"},
    "spikes.csv": {"clock_hz": 96_000},
    "11684-20020710_POS.mat": {"unit": "cm"},
    "extracted_beam_dirs_rousettus_20150825.mat": {"kind": "calls", "variable": "voc_t.0"},
    "ripple_result.mat": {"kind": "events", "variable": "ripple_channels.ripple_time"},
}
NO_RECORDINGS = (
    r"README|Copyright|\.(yaml|png|zip|trodesconf)$|header_only|/matlab/|kothari-2018|mic_info|tt\.clu"
)


@pytest.fixture(scope="module")
def backend():
    return "postgresql"


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    """The path of each simulated sample."""
    return {name: write(tmp_path_factory.mktemp("sample")) for name, (write, _) in SAMPLES.items()}


def filled(report, answers, folder):
    """The report as a person would paste it, with each blank filled."""

    def answer(blank):
        if blank[1] != "probe":
            return f"{blank[1]}: {(USUAL_ANSWERS | answers)[blank[1]]}"
        n_channels = int([4, *re.findall(r"x (\d+) channel", report[: blank.start()])][-1])
        write_table(folder / "probe.csv", x_um=[0] * n_channels, y_um=range(0, 20 * n_channels, 20))
        return f"probe: {folder / 'probe.csv'}"

    return re.sub(r"(\w+): FILL_IN", answer, report)


def paste_and_ingest(path, answers, folder, monkeypatch):
    """From the file's own folder, into a spec somewhere else. Returns how many entries there were.

    An entry that is only offered as a comment is then tried on its own.
    """
    monkeypatch.chdir(path.parent)
    report = filled(inspect(Path(path.name)), answers, folder)
    monkeypatch.chdir(write_experiment(folder).parent)
    offered = re.findall(r"Left out\. (?!It cannot be read|It is too slow).*\n# (- .*)", report)
    offered *= path.name != "test1.mda"  # its five samples cannot be both an LFP and a wideband signal
    entries = yaml.safe_load(report) or []
    for pasted in [report] * bool(entries) + offered:
        top = "experiment: experiment.yaml\nsubject: bat01\nsession: pasted\nstreams:\n"
        (folder / "pasted.yaml").write_text(top + pasted, encoding="utf-8")
        bj.ingest(folder / "pasted.yaml", dry_run=True)
    return len(entries)


def test_every_reader_has_a_sample(samples):
    assert {reader_for(path).name for path in samples.values()} == set(readers())


@pytest.mark.parametrize("name", SAMPLES)
def test_the_entries_for_a_simulated_file_ingest_as_pasted(module_lab, samples, name, tmp_path, monkeypatch):
    assert paste_and_ingest(samples[name], SAMPLES[name][1], tmp_path, monkeypatch)


def test_the_entries_for_every_real_recording_ingest_as_pasted(module_lab, shared, tmp_path, monkeypatch):
    data = shared / "data"
    with zipfile.ZipFile(data / "rat-vandermeer-r050/R050-2014-04-02-VT1.zip") as archive:
        archive.extractall(tmp_path / "video")
    folders = [data / "phy", data / "rat-vandermeer-r050/mclust", *(data / "open-ephys").iterdir()]
    files = [path for path in (*data.rglob("*"), *(tmp_path / "video").iterdir()) if path.is_file()]
    files = [
        path
        for path in files
        if not set(folders) & set(path.parents) and not re.search(NO_RECORDINGS, str(path))
    ]
    failures, without_entry = [], []
    for path in sorted(folders + files):
        answers = REAL_ANSWERS.get(path.name, {}) | {"calibration": data / "bat-dltdv/cal04_DLTcoefs.csv"}
        try:
            without_entry += [path.name] * (not paste_and_ingest(path, answers, tmp_path, monkeypatch))
        except (bj.InputError, KeyError) as error:
            failures.append(f"{path}: {error!r}")
    assert not failures, "\n".join(failures)
    assert without_entry == ["cal04_DLTcoefs.csv"]


def follow(entry, message, answers):
    """The entry after doing what the message says first, or None if that names no key."""
    if idle := re.search(
        r"(\w+):(?: and \w+:)? (?:would do nothing|is for|can only).*Remove it|needs no (columns):|Remove (rate_hz)",
        message,
    ):
        keys = {idle[idle.lastindex], *re.findall(r" and (\w+): would", message)}
        return {key: value for key, value in entry.items() if key not in keys}
    for key, value in re.findall(
        r"\b(\w+):(?: (\{[^}]*\}|\[[^]]*\]|\"[^\"]*\"|[\w./-]*\w(?=[.,;]| \(| leaves|$)))?", message
    ):
        if key in StreamSpec.model_fields and key not in ("path", "format", "kind"):
            given = answers.get(key) if "..." in value or not value else yaml.safe_load(value)
            if given is not None and entry.get(key) != given:
                return entry | {key: given}
    return None


def mend(path, entry, answers):
    """Follow each error until the entry reads. Returns how many there were."""
    for n_errors in range(6):
        try:
            formats.read([path], entry["kind"], StreamSpec(**entry))
            return n_errors
        except bj.InputError as error:
            message = str(error).replace(str(path), "")
            entry = follow(entry, message, answers)
            assert entry is not None, f"no usable advice in: {error}"
    raise AssertionError(f"the advice goes round in circles: {message}")


@pytest.mark.parametrize("name", SAMPLES)
def test_following_the_errors_mends_an_entry_with_keys_missing_or_to_spare(samples, name, tmp_path):
    path, answers = samples[name], SAMPLES[name][1]
    spare = {
        "axes": ["x"],
        "labels": ["all"],
        "n_channels": 4,
        "min_confidence": 0.5,
        "zero_count": 1,
    }
    for whole in yaml.safe_load(filled(inspect(path), answers, tmp_path)):
        bare = {key: whole[key] for key in ("kind", "path")}
        mend(path, bare, whole)
        for key in set(whole) - set(bare):
            mend(path, {own: value for own, value in whole.items() if own != key}, whole)
        assert sum(mend(path, {key: value} | whole, whole) for key, value in spare.items()) > 0


TRACK = "time_s,x_m,y_m\n" + "".join(f"{i / 10},{i / 50},1\n" for i in range(300))
LATE = "".join(f"{20.05 + i / 10:.2f},{i / 50},1\n" for i in range(150))
SPIKES = "".join(f"{1 + i * 97},{i % 2}\n" for i in range(300))
# The kind and text of a file that ingest refuses beside TRACK, and what only its owner knows.
SLIPS = {
    "millimetres": ("tracking", "time_s,x_m\n" + "".join(f"{i / 10},{90 * i}\n" for i in range(99)), {}),
    "clock steps back": ("tracking", TRACK + LATE, {}),
    "other headers": ("tracking", TRACK.replace("time_s,x_m,y_m", "t,posx,posy"), {}),
    "repeated headers": ("tracking", "time_s,x,y,x,y\n0,1,1,2,2\n0.1,1.1,1,2,2\n", {}),
    "no header": ("accelerometer", "0,0,1\n" * 50, {"rate_hz": 500}),
    "milliseconds": ("units", "time_s,unit_id\n" + SPIKES, {"time_unit": "ms"}),
    "only noise": ("units", "time_s,unit_id,label\n1.5,1,noise\n25.5,1,noise\n", {}),
    "decimal sign": ("events", "time_s\tlabel\n1,234\ta\n12,345\tb\n", {"decimal": ","}),
}


@pytest.mark.parametrize("name", SLIPS)
def test_following_the_errors_of_ingest_mends_a_slip(module_lab, tmp_path, name):
    kind, content, answers = SLIPS[name]
    entry, beside = (
        {"kind": kind, "path": "own.csv"},
        [{"kind": "tracking", "path": "a.csv"}] * (kind != "tracking"),
    )
    for n_errors in range(5):
        spec = day_with(tmp_path, entry, *beside)
        (spec.parent / "own.csv").write_text(content)
        (spec.parent / "a.csv").write_text(TRACK)
        try:
            bj.ingest(spec, dry_run=True)
        except bj.InputError as error:
            entry = follow(entry, str(error).replace(str(tmp_path), ""), answers)
            assert entry is not None, f"no usable advice in: {error}"
        else:
            assert n_errors
            return
    raise AssertionError(f"the advice goes round in circles: {entry}")


def messages(*parts, holding=""):
    """The text of every error and warning in these parts of the package, with X for what is filled in."""
    for file in (own for part in parts for own in (Path(bj.__file__).parent / part).rglob("*.py")):
        source = file.read_text(encoding="utf-8")
        tree = ast.parse(source if holding in source else "")
        inner = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}  # docstrings
        inner |= {
            id(part) for node in ast.walk(tree) if isinstance(node, ast.JoinedStr) for part in node.values
        }
        for node in (node for node in ast.walk(tree) if id(node) not in inner):
            if isinstance(node, ast.JoinedStr):
                yield (
                    file.name,
                    "".join(part.value if isinstance(part, ast.Constant) else "X" for part in node.values),
                )
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                yield file.name, node.value


def test_every_command_and_flag_that_a_message_suggests_exists():
    import typer

    n_checked = 0
    for file, text in messages("", holding="`batjoint "):
        for line in re.findall(r"`batjoint ([a-z][^`]*)`", text):
            command, words = typer.main.get_command(app), line.split()
            while hasattr(command, "commands") and words and words[0] != "X":
                assert words[0] in command.commands, (file, text)
                command = command.commands[words.pop(0)]
            flags = {flag for own in command.params for flag in (*own.opts, *own.secondary_opts)}
            assert {word for word in words if re.fullmatch(r"--[a-z-]+", word)} <= flags | {"--help"}, (
                file,
                text,
            )
            n_checked += 1
    assert n_checked > 20


def test_every_key_and_value_that_a_message_suggests_is_accepted():
    known = {key for model in (StreamSpec, SyncSpec, SessionSpec, Exclusions) for key in model.model_fields}
    suggestion = (
        r"(?:\b(?:[Aa]dd|[Ss]et|[Ww]rite|[Gg]ive|as in|with(?! pulses)|under|[Cc]heck its|[Rr]emove)|, or)"
    )
    suggestion += r" ([a-z_]+):(?: (\{[^}]*\}|\[[^]]*\]|[\w-]+(?=[.,;]|$)))?"
    n_checked = 0
    for file, text in messages("formats", "ingest"):
        for key, value in re.findall(suggestion, text):
            assert key in known, (file, text)
            if key in StreamSpec.model_fields and value and not re.search(r"X|\.\.\.", value):
                try:
                    StreamSpec(**{"kind": "units", "path": "a"} | {key: yaml.safe_load(value)})
                except ValidationError as error:
                    assert "is for streams of kind" in str(error), (file, text)
            n_checked += 1
    assert n_checked > 100

"""No key of a stream entry is accepted in silence and then does nothing."""

import numpy as np
import pytest
import soundfile

from batjoint import formats
from batjoint.errors import InputError
from batjoint.formats.registry import reader_for
from batjoint.specs.reader_keys import ReadOptions
from batjoint.timeseries import Events, Markers, Signal
from tests.support import recorders
from tests.support import vendor_files as vendor

# A value for each key that must change any result that the key bears on.
VALUES = {
    "rate_hz": 777.0,
    "columns": {"time_s": "no such column"},
    "variable": "no such thing",
    "unit": "mV",
    "gain": 0.37,
    "time_unit": "min",
    "clock_hz": 77.0,
    "markers": ["no such marker"],
    "axes": ["-x"],
    "missing": 7.0,
    "min_confidence": 0.99,
    "channels": ["no such channel"],
    "dtype": "int32",
    "n_channels": 8,
    "header_bytes": 16,
    "zero_count": 7.0,
    "channel_order": "rising",
    "labels": ["noise"],
    "recording": "no such file",
} | dict.fromkeys(ReadOptions.FILE_KEYS, "no such file")
# These say what to do with a fault, or with several files, so a sound file may rightly be indifferent to them.
PRECAUTIONS = {"format", "step_back", "join", "encoding", "decimal", "check_scale"}


def samples(folder):
    """A file of each format, with the kinds that it holds and the keys that it needs."""
    counts, time_s = np.random.default_rng(0).integers(1, 500, (2048, 4)), np.arange(1, 51) / 10
    pixels = np.c_[np.r_[7, 100:149], np.r_[7, 100:149]]
    ticks, signals = np.arange(2048), ("lfp", "wideband", "audio")
    np.save(folder / "a.npy", counts)
    counts.astype("<i2").tofile(folder / "a.bin")
    soundfile.write(folder / "a.wav", counts / 1000, 8000)
    (folder / "logger").mkdir()
    (counts + 2048).astype("<u2").tofile(folder / "logger/NEUR0000.DAT")
    (folder / "logger/EVENTLOG.csv").write_text(
        "ADC Period = 1000us; ADC Resolution = 3uV\n1,,5,Logger,Pulse,\n"
    )
    (folder / "spikes.csv").write_text("time_s,unit_id\n1,1\n2,1\n")
    (folder / "track.csv").write_text("time_s,x_m\n0,7\n0.5,7.1\n1,7.2\n")
    (folder / "events.csv").write_text("time_s\n1\n2\n")
    vendor.trodes(folder / "S.LFP/S.timestamps.dat", time=ticks.astype("u4"))
    vendor.trodes(
        folder / "S.LFP/S.LFP_nt1ch1.dat", {"Voltage_scaling": 2}, voltage=counts[:, 0].astype("i2")
    )
    x, y = pixels.T.astype("u2")
    return [
        (folder / "a.npy", signals, {"rate_hz": 1000}),
        (folder / "a.bin", signals, {"dtype": "int16", "n_channels": 4, "rate_hz": 1000, "gain": 2}),
        (folder / "a.wav", ["audio"], {}),
        (folder / "logger", [*signals, "events"], {}),
        (folder / "spikes.csv", ["units"], {}),
        (folder / "track.csv", ["tracking"], {}),
        (folder / "events.csv", ["events", "calls"], {}),
        (folder / "S.LFP", ["lfp"], {}),
        (
            vendor.trodes(folder / "p.dat", time=3000 * ticks[:50].astype("u4"), xloc=x, yloc=y),
            ["tracking"],
            {"gain": 0.001},
        ),
        (vendor.trodes(folder / "d.dat", time=np.uint32([0, 9]), state=np.uint8([0, 1])), ["events"], {}),
        (vendor.ncs(folder / "a.ncs", [(1, counts[:, 0])]), signals, {}),
        (vendor.ntt(folder / "a.ntt", time_s, np.ones(50, int)), ["units"], {}),
        (vendor.nev(folder / "a.nev", [(1, 0, 1)]), ["events"], {}),
        (vendor.nvt(folder / "a.nvt", time_s, pixels), ["tracking"], {"gain": 0.001}),
        (
            vendor.rec(folder / "a.rec", ticks, counts, din=ticks > 9),
            ["wideband", "accelerometer", "events"],
            {},
        ),
        (
            recorders.probe(folder / "a_g0_t0.imec0.ap.bin", 99, 0, 100, high=slice(5, 9)),
            [*signals[1:], "events"],
            {},
        ),
        (vendor.open_ephys(folder / "oe", ticks, counts, [5, 9], [1, -1]), [*signals, "events"], {}),
        (vendor.continuous(folder / "a.continuous", [0], [counts[:1024, 0]]), signals, {}),
        (recorders.legacy_events(folder / "a.events", [(5, 0, 1)]), ["events"], {}),
        (vendor.plx(folder / "a.plx", [(400, 1, 1)], [(0, counts[:99, 0])]), ["units", "lfp"], {}),
        (vendor.nex(folder / "a.nex", {"sig001a": [4]}), ["units"], {}),
        (recorders.sorting(folder / "a/b/ks", [1, 2]), ["units"], {}),
        (vendor.c3d(folder / "a.c3d", np.full((9, 3, 3), 7.0), np.zeros((9, 1))), ["tracking"], {}),
    ]


def content(stream):
    if isinstance(stream, Signal):
        return repr(
            (stream.rate_hz, stream.segment_starts_s.tolist(), stream.n_channels, stream.read().tobytes())
        )
    if isinstance(stream, Markers):
        return stream.time_s.tobytes(), stream.position_m.tobytes()
    if isinstance(stream, Events):
        return stream.time_s.tobytes()
    return [(unit.time_s.tobytes(), repr(unit.waveform), unit.waveform_rate_hz) for unit in stream]


def test_each_key_changes_the_result_or_is_refused_or_warned_of(tmp_path, caplog):
    assert set(ReadOptions.model_fields) <= {*VALUES, *PRECAUTIONS}
    silent = []
    for path, kinds, needed in samples(tmp_path):
        for kind in kinds:
            caplog.clear()
            usual = content(formats.read([path], kind, ReadOptions(**needed)))
            assert "does nothing" not in caplog.text
            for key in sorted(set(VALUES) & set(ReadOptions.model_fields)):
                caplog.clear()
                try:
                    found = content(formats.read([path], kind, ReadOptions(**needed | {key: VALUES[key]})))
                except InputError:
                    continue
                told = (f"{key}: does nothing", f"were used and not {key}:")
                if found == usual and not any(words in caplog.text for words in told):
                    silent.append(f"{key} for {kind} of {reader_for(path).name}")
    assert not silent, "\n".join(silent)


@pytest.mark.parametrize("keys", [{"step_back": "drop"}, {"encoding": "cp1250"}, {"decimal": ","}])
def test_a_precaution_is_warned_of_only_where_it_could_never_apply(read, write, tmp_path, caplog, keys):
    read(write("track.csv", "time_s;x_m\n0;1\n1;2\n"), "tracking", check_scale=False, **keys)
    assert not caplog.text
    soundfile.write(tmp_path / "a.wav", np.ones(9) / 2, 8000)
    read(tmp_path / "a.wav", "audio", **keys)
    assert f"{next(iter(keys))}: does nothing" in caplog.text

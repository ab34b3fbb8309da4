"""Random sequences of all that people do to a lab, held against a lab built from scratch.

The model is the lab's files, and the rows that people typed. Commands run in processes of their own, which do not
know the notebook's step or the other schema's classes.
"""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import time
from collections import Counter
from pathlib import Path

import numpy as np

import batjoint as bj
from batjoint.database.lab import Lab
from tests.support import own_tables
from tests.support.days import write_day, write_experiment
from tests.support.faults import Command, bad_arrays, contents
from tests.support.labs import stop

WEIGHTS = {
    "ingest": 2, "edit": 4, "update": 4, "type_rows": 4, "delete": 1.5, "rename": 1.5, "populate": 3,
    "kill": 1, "gc": 1, "copy": 0.5, "back_up": 0.7, "restore": 0.7,
}  # fmt: skip
TYPED = ("Score", "FlightNote", "SameCell")
# Where the raw files are, as seen from one lab's folder.
_OF_THE_FOLDER = {"paths", "data_root", "path", "stamp"}


class Model:
    """Labs are slow to make, so one serves sequence after sequence, emptied in between."""

    def __init__(self, folder, mariadb):
        self.root, self.mariadb, self.n_made, self.tally = Path(folder), mariadb, 0, Counter()
        self.scratch, self.lab, self.other = bj.init(self.root / "scratch").folder, None, "mine"

    def run(self, seed, backend, n_actions=10, with_each=False):
        """`with_each` adds every kind of action once, in among those that are drawn."""
        self.rng, self.log, self.backups = np.random.default_rng(seed), [], []
        if self.lab and Lab.find(self.lab).is_embedded != (backend == "postgresql"):
            self._discard()
        if not self.lab:
            self.lab, flags = self._new_place(backend)
            self.other = f"mine{self.n_made}"
            self.command("init", self.lab, *flags, lab=None)
        self.data, self.subject, self.days, self.code = self.root / f"data{seed}", "bat01", {}, {}
        self.analysis = {"flight": {}, "ensemble": {}}
        self._empty(self.lab, self.other)
        try:
            names, weights = list(WEIGHTS), np.array(list(WEIGHTS.values()))
            drawn = self.rng.choice(names, n_actions, p=weights / weights.sum())
            drawn = self.rng.permutation([*drawn, *names * with_each])
            for action in ("ingest", "ingest", "populate", "type_rows", *drawn):
                self.log.append(f"-- {action}")
                self.tally[str(action)] += 1
                getattr(self, action)()
            self._compare_with_scratch()
        except BaseException as error:
            error.add_note(f"Seed {seed} on {backend}:\n" + "\n".join(self.log))
            raise
        for folder in (self.data, *self.backups):
            shutil.rmtree(folder)

    def close(self):
        if self.lab:
            self._discard()
        bj.disconnect()
        own_tables.forget_notebook()
        stop(self.scratch)

    # Running commands, and watching the typed rows meanwhile

    def _start(self, *words, lab):
        def as_the_command_line():
            own_tables.forget_notebook()
            os.environ["BATJOINT_PASSWORD"] = self.mariadb.password

        return Command(*words, *(["--lab", lab] if lab else []), before=as_the_command_line)

    def command(self, *words, lab=..., codes=(0,)):
        command = self._start(*words, lab=self.lab if lab is ... else lab)
        command.wait()
        self.log.append(f"$ {' '.join(map(str, words))} [{command.code}]\n{command.text}")
        assert command.code in codes and "Traceback" not in command.text
        return command

    def _typed(self):
        return {name: {_comparable(row) for row in self.tables[name].to_dicts()} for name in TYPED}

    def guarded(self, *words, may_lose=lambda row: True):
        """Run a command that may delete: without leave, and then, if it is refused, with it."""
        before = self._typed()
        command = self.command(*words, codes=(0, 2))
        assert self._typed() == before, "typed rows went with no flag"
        if command.code:
            assert "--delete-typed" in command.text
            text, after = self.command(*words, "--delete-typed").text, self._typed()
            folders = [path for path in (self.lab / "deleted").iterdir() if str(path) in text]
            for name in TYPED:
                lost = before[name] - after[name]
                files = [file for folder in folders for file in folder.glob(f"*{name}.jsonl")]
                assert lost == {_comparable(row) for file in files for row in bj.read_deleted(file)}
                assert all(map(may_lose, lost)) and (not lost or name in command.text and name in text)
                self.tally["typed rows announced and saved"] += len(lost)
            assert before != after, "refused for nothing"

    # The actions

    def ingest(self):
        self.days[f"day{self.rng.integers(10**6)}"] = {"seed": int(self.rng.integers(1000))}
        self._write_specs()
        before = self._typed()
        assert self.command("ingest", self.data, codes=(0, 2)).code == 0 or "--update" in self.log[-1]
        assert self._typed() == before

    def edit(self):
        day, number = self._pick(list(self.days.values())) or {}, int(self.rng.integers(1, 20))
        target, change = self._pick(
            [
                (day, {"seed": number}),
                (day, {"air_temperature_c": 10 + number}),
                (day, {"exclude": {"intervals": [[2 * number, 2 * number + 1]]}}),
                (day, {"notes": f"note {number}"}),
                (self.analysis, {"flight": {"min_speed_mps": 0.4 + number / 100}}),
                (self.analysis, {"warmth": {"scale": number}}),
                (self.analysis, {"rate": {"offset": number}}),
                (self.code, {"gain": float(number)}),
                (self.code, {"offset": float(number)}),
                (self.code, {"bands": [("theta", 6.0), (f"band{number % 2}", float(number))]}),
            ]
        )
        target.update(change)
        self.log.append(str(change))
        self._write_specs()
        if target is self.code:
            self._open(self.lab, self.other)

    def update(self):
        self.guarded("ingest", self.data, "--update")

    def type_rows(self):
        if day := self._pick(bj.Session.keys()):
            row = day | {"score": float(self.rng.integers(100))}
            (bj.Score.update1 if bj.Score & day else bj.Score.insert1)(row)
        if flight := self._pick((bj.Flight.Event - bj.FlightNote.proj()).keys()):
            bj.FlightNote.insert1(flight | {"note": "=1+1 é", "sketch": self.rng.normal(size=3)})
        if units := bj.Unit.keys():
            one, other = self._pick(units), self._pick(units)
            pair = {
                f"{n}_{side}": unit[f"{n}_id"]
                for side, unit in (("a", one), ("b", other))
                for n in ("session", "unit")
            }
            self.tables["SameCell"].insert1(
                {"subject_id": self.subject, "group_id": "probe1"} | pair, skip_duplicates=True
            )
            frozen = self.tables["Frozen"]
            frozen.insert(
                (bj.Unit & one).proj("spike_times", copy_id=f"{len(frozen())} + 0"), ignore_extra_fields=True
            )

    def delete(self):
        if day := self._pick(bj.Session.to_arrays("session_id").tolist()):
            table = self._pick(["Session", "Flight", "Stream"])
            self.guarded(
                "delete", table, "--session", day, "--yes", may_lose=lambda row: day in dict(row).values()
            )
            if table == "Session" and self.rng.random() < 0.5:
                del self.days[day]
                shutil.rmtree(self.data / day)

    def rename(self):
        if not (day := self._pick(bj.Session.to_arrays("session_id").tolist())):
            return
        is_day, new = self.rng.random() < 0.6, f"new{self.rng.integers(10**6)}"
        old, before = day if is_day else self.subject, self._typed()
        text = self.command("rename", f"{self.subject}/{day}" if is_day else old, new).text
        renamed = {
            n: {tuple((c, new if v == old else v) for c, v in row) for row in rows}
            for n, rows in before.items()
        }
        assert self._typed() == renamed
        if is_day:
            self.days[new] = self.days.pop(day)
            (self.data / day).rename(self.data / new)
        else:
            self.subject = new
        for name, first in re.findall(r"/(\w+): +seeded_as: (\S+)", text):
            self.days[name]["seeded_as"] = first
        self._write_specs()

    def populate(self):
        if self.rng.random() < 0.5:
            self.command("populate")
        else:
            self.guarded("populate", "--refresh")
        self._populate_here()

    def kill(self):
        before = self._typed()
        words = self._pick(
            [("populate", "--refresh", "--workers", 2), ("ingest", self.data, "--update"), ("gc",)]
        )
        command = self._start(*words, lab=self.lab)
        time.sleep(self.rng.uniform(0.1, 0.9))
        command.kill()
        self.tally["kills that hit"] += command.code == -signal.SIGKILL
        with bj.schema.connection.lock("ingest"):  # free once the server has noticed
            assert self._typed() == before and bad_arrays() == []

    def gc(self):
        self.command("gc")
        assert bad_arrays() == []

    def copy(self):
        """Work in a copy of the folder. Whether or not that is refused, the original must not suffer."""
        lab, copy = Lab.find(self.lab), self.root / "copy"
        if lab.is_embedded:
            bj.schema.connection.query("CHECKPOINT")
            self.command("db", "stop")
        subprocess.run(["cp", "-a", self.lab, copy], check=True)
        if lab.is_embedded:
            self.command("delete", "Session", "--all", "--yes", "--delete-typed", lab=copy)
        for words in (("gc",), ("ingest", self.data), ("populate",)):
            self.command(*words, lab=copy, codes=(0, 2))
        stop(copy)
        shutil.rmtree(copy)
        assert bad_arrays() == []

    def back_up(self):
        link = ["--link", self.backups[-1]] if self.backups else []
        self.backups.append(self.root / f"backup{len(self.backups)}")
        self.command("backup", self.backups[-1], *link)

    def restore(self):
        """Go on in a lab restored from a backup, on either database."""
        self.back_up()
        before = self._contents()
        place, flags = self._new_place(self._pick(["postgresql", "mariadb"]))
        text = self.command("restore", self.backups[-1], place, *flags, lab=None).text
        self._discard()
        self.lab, self.other = place, (*re.findall(r'dj.Schema\("(\w+)"\)', text), self.other)[0]
        self._open(self.lab, self.other)
        assert self._contents() == before

    # The files, the labs, and the comparison

    def _pick(self, items):
        return items[self.rng.integers(len(items))] if items else None

    def _write_specs(self):
        subjects = [{"id": self.subject, "species": "Rousettus aegyptiacus"}]
        write_experiment(self.data, {"main": self.analysis}, subjects=subjects)
        for name, more in self.days.items():
            write_day(self.data, name, subject=self.subject, **more)

    def _new_place(self, backend):
        self.n_made += 1
        flags = ["--server", self.mariadb.url, "--prefix", f"m{os.getpid()}_{self.n_made}"] * (
            backend == "mariadb"
        )
        is_apart = self.rng.random() < 0.5
        return self.root / f"lab{self.n_made}", flags + [
            "--store",
            self.root / f"store{self.n_made}",
        ] * is_apart

    def _open(self, lab, other):
        own_tables.write_plugin(lab, **self.code)
        own_tables.forget_notebook()
        with _password(self.mariadb.password):
            bj.connect(lab)
        own_tables.declare_notebook_step()
        self.tables = own_tables.declare_other_schema(other) | {
            "Score": bj.Score,
            "FlightNote": bj.FlightNote,
        }

    def _empty(self, lab, other):
        self._open(lab, other)
        connection = bj.schema.connection
        with connection.atomic():
            for table in (*self.tables.values(), *reversed(bj.schema.tables())):
                if not issubclass(table, bj.Lookup):
                    connection.query(f"DELETE FROM {table.full_table_name}")
                if hasattr(table, "job_definition"):
                    connection.query(f"DELETE FROM {table.jobs.full_table_name}")

    def _discard(self):
        lab = Lab.find(self.lab)
        bj.disconnect()
        if lab.is_embedded:
            stop(self.lab)
        else:
            for name in (self.other, lab.schema_name):
                self.mariadb.connect().cursor().execute(f"DROP DATABASE `{name}`")
        shutil.rmtree(lab.store)
        shutil.rmtree(self.lab)
        self.lab = None

    def _populate_here(self, **options):
        assert bj.populate("Warmth", display_progress=False, **options)["error_list"] == []
        self.tables["FirstSpike"].populate()

    def _contents(self, without=()):
        plain = {
            name: self.tables[name].to_dicts(order_by="KEY") for name in ("SameCell", "Frozen", "FirstSpike")
        }
        found = {name: sorted(map(_comparable, rows)) for name, rows in plain.items()} | contents()
        return {name: rows for name, rows in found.items() if name not in without}

    def _results(self):
        found = self._contents(without=("FlightNote", "SameCell", "Frozen"))
        return {
            n: [{k: v for k, v in dict(row).items() if k not in _OF_THE_FOLDER} for row in rows]
            for n, rows in found.items()
        }

    def _compare_with_scratch(self):
        self.log.append("-- to the end")
        self.update()
        jobs, so_far = bj.status(), self._results()
        self.guarded("populate", "--refresh")
        self._populate_here(refresh=True)
        assert set(bj.status()["state"]) <= {"done"}
        self.gc()
        self.command("check")
        ours, scores = self._results(), bj.Score.to_dicts()

        self._empty(self.scratch, "mine")
        bj.ingest(self.data)
        bj.Score.insert(scores)
        assert bj.populate(display_progress=False)["error_list"] == []
        self._populate_here()
        fresh = self._results()
        for label in fresh:
            assert ours[label] == fresh[label], label
        for job in jobs[jobs["state"] == "done"].itertuples():
            then, now = (
                [r for r in rows[job.table] if r["session_id"] == job.session_id] for rows in (so_far, fresh)
            )
            assert then == now, f"{job.table} of {job.session_id} was stale, and shown as done"
        self.tally["results shown as outdated"] += int((jobs["state"] == "outdated").sum())
        self.tally["rows compared"] += sum(map(len, fresh.values()))


def _comparable(row):
    return tuple((n, np.asarray(v).tobytes() if hasattr(v, "shape") else v) for n, v in sorted(row.items()))


@contextlib.contextmanager
def _password(password):
    earlier = os.environ.get("BATJOINT_PASSWORD")
    os.environ["BATJOINT_PASSWORD"] = password
    try:
        yield
    finally:
        os.environ.pop("BATJOINT_PASSWORD")
        os.environ.update({"BATJOINT_PASSWORD": earlier} if earlier else {})

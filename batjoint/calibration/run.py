"""Calibrating days: choosing them and their tests, and storing the results."""

import logging
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from batjoint.calibration import trials
from batjoint.calibration.day import Day, Untestable
from batjoint.calibration.registry import RIGS, Rig, tests_named
from batjoint.database.drivers import Interrupted
from batjoint.database.registry import schema
from batjoint.database.restrictions import as_query
from batjoint.errors import BatjointError, InputError
from batjoint.populate.job_status import status
from batjoint.schemas import provenance_record
from batjoint.schemas.calibration import Calibration
from batjoint.schemas.sessions import Analysis, Session
from batjoint.schemas.step import KEY, SESSION_KEY, Key

MIN_EFFORT, MAX_EFFORT = 0.01, 100.0
_USUAL_ALPHA = 0.05  # for a verdict that has no level of its own
log = logging.getLogger("batjoint")


def calibrate(
    restriction: Any = None,
    *,
    tests: str | Sequence[str] = (),
    effort: float | None = None,
    display_progress: bool = True,
) -> pd.DataFrame:
    """Measure each test's false-positive rate and power on a day's own data, and give the rows of `Calibration.Test`.

    Each test runs on surrogates of the day, and on effects planted in its real behaviour at its real rates, which
    takes a few minutes a day. `restriction` is a key, a query or a condition that names days; `{}` names all.
    Without one, the newest populated day is taken. `tests` are names such as `replay` or `phase_lock.lfp`.

    `effort` multiplies the numbers of trials. A test that is stored is not run again, unless `effort` differs from
    its own. If a test fails, the others are stored, and then an error is raised.
    """
    run = Run(tests, effort, display_progress)
    rows = run.over(run.newest_day() if restriction is None else restriction)
    if run.failures:
        raise BatjointError(" ".join(run.failures))
    return rows


@dataclass
class Run:
    """One call of `calibrate`."""

    words: str | Sequence[str] = ()
    effort: float | None = None
    display_progress: bool = True
    failures: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.tests = tests_named([self.words] if isinstance(self.words, str) else self.words)
        self.rigs = [rig for rig in RIGS if set(rig.tests) & set(self.tests)]
        self.steps = list(dict.fromkeys(rig.step for rig in self.rigs))
        is_number = isinstance(self.effort, int | float)
        if self.effort is not None and not (is_number and MIN_EFFORT <= self.effort <= MAX_EFFORT):
            raise InputError(f"effort must be from {MIN_EFFORT:g} to {MAX_EFFORT:g}; found {self.effort!r}.")

    def say(self, message: str) -> None:
        if self.display_progress:
            print(message, file=sys.stderr, flush=True)

    def newest_day(self, restriction: Any = True) -> Any:
        """A restriction to the latest day that has results to calibrate. A day without a start counts as earliest."""
        filled = Analysis & restriction & [step.proj() for step in self.steps]
        days = (Session & filled.proj()).proj("start_time").to_dicts()
        if not days:
            return restriction
        last = max(days, key=lambda day: (str(day["start_time"] or ""), day["session_id"], day["subject_id"]))
        key = {name: last[name] for name in SESSION_KEY}
        if len(days) > 1:
            self.say(f"No day was named, so this is the newest of {len(days)}: {'/'.join(key.values())}.")
        return (Analysis & restriction & key).keys()

    def over(self, restriction: Any) -> pd.DataFrame:
        keys = (Analysis & (Analysis * Session & as_query(restriction)).proj()).keys()
        ready = self._ready(keys)
        for number, (key, rigs) in enumerate(ready, start=1):
            self._calibrate(
                key, rigs, f"{_name(key)} ({number} of {len(ready)})" if ready[1:] else _name(key)
            )
        current = [key | {"test": [name for rig in rigs for name in rig.tests]} for key, rigs in ready]
        return (Calibration.Test & current & {"test": self.tests}).frame()

    def _ready(self, keys: list[Key]) -> list[tuple[Key, list[Rig]]]:
        """Each day with the rigs whose step is done. It says which steps are not, and refuses if none is."""
        if not keys:
            raise InputError(
                "There is no such day with an analysis. Ingest one, and run `batjoint populate`."
            )
        jobs = status(*self.steps, restriction=keys)
        jobs = jobs[jobs.table.isin([step.label for step in self.steps])]
        ready, waiting = [], []
        for values, rows in jobs[jobs.state != "not applicable"].groupby(KEY):
            key, done = dict(zip(KEY, values, strict=True)), set(rows.table[rows.state == "done"])
            if done:
                ready.append((key, [rig for rig in self.rigs if rig.step.label in done]))
            for state, own in rows[rows.state != "done"].groupby("state"):
                remedy = {"outdated": "populate --refresh", "failed": "retry"}.get(state, "populate")
                waiting.append(
                    f"{_name(key)} is not populated: {', '.join(own.table)} {'is' if len(own) == 1 else 'are'} "
                    f"{state}. Run `batjoint {remedy}` first."
                )
        if not ready and not waiting:
            causes = [f"{row.table} {row.cause}" for row in jobs.drop_duplicates("table").itertuples()]
            why = "; ".join(causes) or f"no analysis has {' or '.join(s.step_name() for s in self.steps)}"
            raise InputError(
                f"No test applies to {_name(keys[0]) if len(keys) == 1 else 'these days'}: {why}."
            )
        if not ready:
            raise InputError(waiting[0] + f" So are {len(waiting) - 1} more." * (len(waiting) > 1))
        for message in waiting:
            log.warning("Some tests are left out. %s", message)
        return ready

    def _calibrate(self, key: Key, rigs: list[Rig], title: str) -> None:
        """Compute with no lock held, so that nothing waits for it, and store the day in one transaction."""
        current = Calibration & key & {"method_version": Calibration.version}
        stored = {row["test"]: row["effort"] for row in (Calibration.Test & current.proj()).to_dicts()}
        wanted = {
            name for name in self.tests if name not in stored or self.effort not in (None, stored[name])
        }
        if not (rigs := [rig for rig in rigs if wanted & set(rig.tests)]):
            self.say(f"{title}: these results were stored earlier.")
            return
        before, day, seed = _identities(key, rigs), Day(key), Calibration()._seed(key)
        tests, points, failures = [], [], []
        for number, rig in enumerate(rigs, start=1):
            self.say(f"{title}: {rig.name}, {number} of {len(rigs)}")
            try:
                for row, curve in _measure(rig, day, self.effort or 1.0, seed):
                    if row["test"] in wanted:
                        tests.append(row)
                        points += [point | {"test": row["test"]} for point in trials.points(curve)]
            except Interrupted:
                raise
            except Exception as error:
                log.debug("%s failed", rig.name, exc_info=True)
                failures.append(f"{rig.name} of {_name(key)} failed: {type(error).__name__}: {error}")
        with schema.connection.lock("calibration"), schema.connection.atomic():
            # Whatever changes this session's inputs waits for this lock, so no result outlives its inputs.
            (Session & key).lock(exclusive=False)
            if _identities(key, rigs) != before:
                failures = [f"The results of {_name(key)} changed meanwhile, so nothing of it was stored."]
            elif tests:
                Calibration().put(key, tests, points)
                provenance_record.write(Calibration, key)
        self.failures += failures


def _measure(rig: Rig, day: Day, effort: float, seed: int) -> list[tuple[Key, trials.Curve]]:
    """The row and the curve of each of a rig's tests."""
    alpha = getattr(day.params(rig.step), "alpha", _USUAL_ALPHA)
    try:
        curves = trials.run_trials(rig, rig.prepare(day), effort, seed)
        results = [trials.conclude(curve, alpha) for curve in curves]
    except Untestable as why:
        curves = [{} for _ in rig.tests]
        results = [{"reason": f"nothing was tested on this day: {why}"[:255]} for _ in rig.tests]
    about = {
        "trial": rig.trial,
        "surrogate": rig.surrogate,
        "effect_name": rig.effect,
        "effect_unit": rig.unit,
    }
    return [
        (
            {"test": name, "verdict_table": table.label, "alpha": alpha, "effort": effort} | about | result,
            curve,
        )
        for (name, table), result, curve in zip(rig.tests.items(), results, curves, strict=True)
    ]


def _identities(key: Key, rigs: list[Rig]) -> list[Any]:
    return [(rig.step & key).proj("input_fingerprint", "method_version").to_dicts() for rig in rigs]


def _name(key: Key) -> str:
    return "/".join(key[name] for name in KEY)

"""The dashboard's pages as static files, which open without a server or a network."""

import datetime
import gc
import multiprocessing
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from batjoint.dashboards import images, pages
from batjoint.dashboards.blocks import Link, Links, Notice, Page, counted
from batjoint.dashboards.contents import UNIT
from batjoint.dashboards.markup import render, static_files
from batjoint.dashboards.pages import events, lab, session, tables
from batjoint.dashboards.pages.navigation import default_analysis
from batjoint.dashboards.views import View
from batjoint.errors import InputError, did_you_mean
from batjoint.export.frames import analyses_of, sessions_of
from batjoint.schemas.sessions import Analysis, Session
from batjoint.schemas.step import KEY, SESSION_KEY, Key, schema
from batjoint.schemas.subjects import Experiment
from batjoint.specs.base import as_id, digest

_MANIFEST = ".batjoint-report"


@dataclass
class _Plan:
    """What a report holds. It is the site that its pages link to, and notes every view that they link."""

    folder: Path
    formats: tuple[str, ...]
    limits: str
    footer: str
    days: list[Key] | None  # None is the whole lab
    chosen: set[View] = field(default_factory=set)  # its experiments, sessions, units and events
    analysis_of: dict[View, str | None] = field(default_factory=dict)  # where a link does not name one
    linked: set[View] = field(default_factory=set)
    is_live: bool = False

    def href(self, view: View | None) -> str | None:
        if not view or not (own := self._own(view)):
            return None
        self.linked.add(own)
        return _file_name(own)

    def _own(self, view: View) -> View | None:
        """The view in the one spelling that the report has it in, if it has it."""
        if view.kind in ("lab", "figure"):
            return view
        is_of_session = bool(view.get("session_id"))
        owner = (
            View.of("session", view.key(SESSION_KEY))
            if is_of_session
            else View.of("experiment", view.key(["experiment_id"]))
        )
        owner = owner.changed(analysis_id=view.get("analysis_id") or self.analysis_of.get(owner))
        if view.kind in ("session", "experiment", "unit", "event"):
            view = view.changed(analysis_id=owner.get("analysis_id"))
            return view if view in self.chosen else None
        if view.kind == "table" and view.get("page"):
            return None
        return view if owner in self.chosen and view.kind in ("result", "table", "csv") else None


def _file_name(view: View) -> str:
    """A name that tells what the file is, and differs from all others even where letter case does not count."""
    if view.kind == "lab":
        return "index.html"
    order = ["experiment_id", *KEY, *UNIT, "table", "figure", "summary"]
    words = [
        *view.key(order).values(),
        *(v for name, v in view.settings if name.endswith("_id") and name not in order),
    ]
    stem = f"{'_'.join(as_id(word)[:32] for word in words)[:150]}_{digest(view.changed(format=None).settings)[:6]}"
    names = {"figure": f"figures/{stem}.{view.get('format')}", "csv": f"tables/{stem}.csv"}
    return names.get(view.kind, f"{view.kind}_{stem}.html")


def report(
    folder: str | os.PathLike[str],
    experiments: str | Sequence[str] = (),
    *,
    restriction: Any = None,
    formats: str | Sequence[str] = (),
    max_units: int = 20,
    max_events: int = 10,
    workers: int = 2,
) -> Path:
    """Write the report of the whole lab, or of these experiments, and return the path of its first page.

    `restriction` is a key or a query that narrows it to some sessions or one analysis; an experiment has its
    page only if all its sessions are in. In each session, the `max_units` units that pass the most tests and
    the first `max_events` events of each kind get pages. Figures are PNG, and also in these `formats`: pdf, svg.
    An earlier report in the folder is replaced once the new one is complete.
    """
    suffixes = tuple(dict.fromkeys(["png", *([formats] if isinstance(formats, str) else formats)]))
    for suffix in set(suffixes) - set(images.MEDIA_TYPES):
        raise InputError(
            f'Figures cannot be written as "{suffix}".{did_you_mean(suffix, images.MEDIA_TYPES)}'
        )
    target = Path(folder).expanduser().resolve()
    if target.exists() and not (target / _MANIFEST).exists() and (target.is_file() or any(target.iterdir())):
        raise InputError(f"{target} holds something other than a report. Name a new or empty folder.")
    names = [experiments] if isinstance(experiments, str) else list(experiments)
    try:
        target.mkdir(parents=True, exist_ok=True)
        (target / _MANIFEST).touch()
        with tempfile.TemporaryDirectory(dir=target, prefix=".draft-") as draft:
            plan = _plan(Path(draft), suffixes, names, restriction, max_units, max_events)
            _write_all(plan, workers)
            _publish(Path(draft), target)
    except OSError as error:
        raise InputError(f"Cannot write the report in {target}: {error.strerror}.") from None
    return target / "index.html"


def _plan(
    folder: Path,
    formats: tuple[str, ...],
    names: list[str],
    restriction: Any,
    max_units: int,
    max_events: int,
) -> _Plan:
    known = list(Experiment().to_arrays("experiment_id"))
    for name in set(names) - set(known):
        raise InputError(f'There is no experiment "{name}".{did_you_mean(name, known)}')
    is_narrowed = restriction is not None and not (isinstance(restriction, dict) and not restriction)
    days = Session & ({"experiment_id": names} if names else {})
    analyses = analyses_of(restriction if is_narrowed else {}) & days.proj()
    keys = (
        analyses.keys() + ((sessions_of(restriction if is_narrowed else {}) & days.proj()) - Analysis).keys()
    )
    if is_narrowed and not keys:
        raise InputError("No session matches. Check the ids with `batjoint query Analysis`.")
    limits = (
        f"In each session, this report has pages for up to {counted(max_units, 'unit')} (those that pass the most "
        f"tests) and {counted(max_events, 'event')} of each kind. `batjoint dashboard` has them all."
    )
    footer = f"report of {datetime.datetime.now():%Y-%m-%d %H:%M}"
    plan = _Plan(folder, formats, limits, footer, keys if names or is_narrowed else None)
    for key in keys:
        plan.chosen.update([View.of("session", key), *_units(key, max_units), *_events(key, max_events)])
    for experiment in Experiment & ({"experiment_id": names} if names else {}):
        own = {"experiment_id": experiment["experiment_id"]}
        for analysis_id in experiment["analyses"] or [None]:
            members = analyses_of(own | {"analysis_id": analysis_id}).keys()
            if not is_narrowed or (members and all(key in keys for key in members)):
                plan.chosen.add(View.of("experiment", own, analysis_id=analysis_id))
    for view in (view for view in plan.chosen if view.kind in ("session", "experiment")):
        bare = view.changed(analysis_id=None)
        rivals = [name for name in (plan.analysis_of.get(bare), view.get("analysis_id")) if name]
        plan.analysis_of[bare] = default_analysis(rivals)
    return plan


def _units(key: Key, limit: int) -> Iterator[View]:
    units = session.units_of(key)
    if "significant_in" in units:
        n_passed = units.significant_in.map(
            lambda steps: steps.count(",") + 1 if isinstance(steps, str) else 0
        )
        units = units.assign(n_passed=n_passed).sort_values(
            ["is_included", "n_passed"], ascending=False, kind="stable"
        )
    for unit in units[UNIT][:limit].to_dict("records"):
        yield View.of("unit", key | unit)


def _events(key: Key, limit: int) -> Iterator[View]:
    for listing in events.event_lists(key).values() if limit else ():
        yield from events.event_views(listing, limit)


_plan_in_use: _Plan | None = None  # forked workers find it here


def _write_all(plan: _Plan, workers: int) -> None:
    """Write the chosen pages and all that they link, each once."""
    global _plan_in_use
    for name in ("static", "figures", "tables"):
        (plan.folder / name).mkdir()
    for name, file in static_files().items():
        shutil.copyfile(file, plan.folder / "static" / name)
    seen: set[View] = set()

    def unseen(views: set[View]) -> list[View]:
        new = {view.changed(format=None) for view in views} - seen
        seen.update(new)
        return sorted(new, key=_file_name)

    _plan_in_use, waiting = plan, unseen({View("lab"), *plan.chosen})
    # A forked worker has the lab's tables and figures, a notebook's own too. Forking is safe only on Linux.
    if workers < 2 or sys.platform != "linux":
        while waiting:
            waiting += unseen(_write(waiting.pop()))
        return
    images.warm_up()
    with ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _spare_the_collector) as pool:
        running = {pool.submit(_write, view) for view in waiting}
        try:
            while running:
                done, running = wait(running, return_when=FIRST_COMPLETED)
                running |= {pool.submit(_write, view) for task in done for view in unseen(task.result())}
        finally:
            pool.shutdown(cancel_futures=True)


def _spare_the_collector() -> None:
    """Drawing makes so many objects that collecting garbage would take a tenth of a worker's time."""
    gc.freeze()
    gc.set_threshold(100_000)


def _write(view: View) -> set[View]:
    """Write one view's file, and return the views that it links."""
    assert _plan_in_use
    plan = replace(_plan_in_use, linked=set())
    with schema.connection.snapshot():
        if view.kind == "figure":
            for suffix, image in images.draw(view, plan.formats)[0].items():
                (plan.folder / _file_name(view.changed(format=suffix))).write_bytes(image)
            return set()
        text = tables.csv_of(view) if view.kind == "csv" else render(_page(view, plan), plan)
    (plan.folder / _file_name(view)).write_text(text, encoding="utf-8")
    return plan.linked


def _page(view: View, plan: _Plan) -> Page:
    page = lab.lab_page(view, plan.days) if view.kind == "lab" else pages.build(view)
    if view.kind in ("lab", "session"):
        own = [v for v in plan.chosen if v.kind == "unit" and v.key(KEY) == view.key(KEY)]
        own.sort(key=lambda unit: (unit.get("group_id"), int(unit.get("unit_id") or 0)))
        units = Links([Link(f"{unit.get('group_id')} unit {unit.get('unit_id')}", unit) for unit in own])
        return replace(page, blocks=[Notice("note", plan.limits), units, *page.blocks])
    if view.kind == "table" and page.after:
        note = f"This page sorts and filters only the first {tables.PAGE_ROWS} rows. The whole table's CSV has all."
        return replace(page, blocks=[Notice("note", note), *page.blocks], place="")
    return page


def _publish(draft: Path, target: Path) -> None:
    """Put the new files in place of the earlier report's. Files that someone added to the folder stay."""
    new = sorted(file.relative_to(draft).as_posix() for file in draft.rglob("*") if file.is_file())
    old = set((target / _MANIFEST).read_text(encoding="utf-8").splitlines())
    for name in new:
        (target / name).parent.mkdir(exist_ok=True)
        (draft / name).replace(target / name)
    for file in list(target.rglob("*")):
        if file.relative_to(target).as_posix() in old - set(new):
            file.unlink()
    (target / _MANIFEST).write_text("\n".join(new), encoding="utf-8")

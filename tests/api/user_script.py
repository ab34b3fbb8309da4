"""What a user writes. It is type-checked, never run. mypy must flag exactly the lines that say so."""

from pathlib import Path
from typing import Any, assert_type

import numpy as np
from matplotlib.figure import Figure

import batjoint as bj

bj.connect("lab")
bj.ingest("data", update=True)
bj.populate(bj.Flight, workers=2)
bj.Flight.populate()
day = {"subject_id": "bat01", "session_id": "day1"}

(bj.RateMap.Cell * bj.Unit & "information_bits > 1").to_pandas()
(bj.Session - bj.Flight.proj()).keys()
len(bj.Flight.Event)
bj.Flight.Event.frame("length_m")
bj.Flight.Event.to_arrays("length_m")
bj.Flight.Event.to_pandas()
bj.Flight.Event.to_dicts()
bj.Flight.fetch1("n_flights")
bj.Session.aggr(bj.Flight.Event, n="count(*)")
bj.Flight.delete()
bj.tidy(bj.RateMap.Cell, day)

assert_type(bj.figures.unit_rate_maps(day | {"unit_id": 7}), Figure)
assert_type(bj.figures.flights("session_id = 'day1'"), Figure)
assert_type(bj.figures.remapping_population(), Figure)
bj.population.fields_against_length({"analysis_id": "main"})
assert_type(bj.Intervals([0], [1]).total_s, float)
assert_type(bj.simulate.foraging_day("data", n_flights=12).flights.intervals, bj.Intervals)


class CountParams(bj.Params):
    min_length_m: float = 1.0


@bj.schema
class Count(bj.Step):
    definition = "-> Flight"
    Params = CountParams

    def make(self, key: dict[str, Any]) -> None:
        assert_type(self.params(key, CountParams).min_length_m, float)
        self.store(key)

    @staticmethod
    def unit() -> str:
        return "flights"


@bj.schema
class Weight(bj.Manual):
    definition = "-> Session"


@bj.figure(Count, scope="session")
def counts(key: dict[str, Any], colour: str = "k") -> Figure:
    return bj.panels()[0]


@bj.summary(Count)
def total(restriction: Any = None) -> int:
    return 0


def read_feeder(path: Path, kind: str, options: bj.ReadOptions) -> bj.Events:
    return bj.Events(np.loadtxt(path))


FEEDER = bj.Reader("feeder", "a feeder log", lambda path, head: True, {"events": read_feeder})
Weight.insert([day])
assert_type(Count.unit(), str)
assert_type(counts(day, colour="r"), Figure)
assert_type(total(), int)

bj.conect("lab")  # flagged
bj.connect(3)  # flagged
bj.ingest("data", updat=True)  # flagged
bj.figures.unit_rate_map(day)  # flagged
bj.population.field_against_length()  # flagged
counts(day, colour=3)  # flagged

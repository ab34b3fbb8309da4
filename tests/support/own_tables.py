"""A lab's own tables of every kind: in a plugin, in a notebook, and in another schema."""

import datajoint as dj

import batjoint as bj
from batjoint.database.lab import Lab

PLUGIN = '''
import numpy as np

import batjoint as bj

GAIN = {gain}


@bj.schema
class Band(bj.Lookup):
    definition = "band : varchar(16)\\n---\\nlow_hz : float64"
    contents = {bands}


@bj.schema
class Score(bj.Manual):
    definition = "-> Session\\n---\\nscore : float64"


@bj.schema
class FlightNote(bj.Manual):
    definition = "-> Flight.Event\\n---\\nnote : varchar(100)\\nsketch = null : <array@main>"


class RateParams(bj.Params):
    offset: float = {offset}
    """Added to the result."""


def amplified(value):
    return GAIN * value


@bj.schema
class Rate(bj.Step):
    """Depends on its code, a default, typed rows, a Lookup and random numbers."""

    definition = "-> Flight\\n---\\nvalue : float64\\nnoise : <array@main>"
    Params, uses = RateParams, (Score,)

    def make(self, key):
        value = amplified((bj.Flight & key).fetch1("flight_time_s")) + self.params(key, RateParams).offset
        value += sum((Score & key).to_arrays("score")) + sum(bj.Band.to_arrays("low_hz"))
        self.store(key, {{"value": value, "noise": self.rng(key).normal(size=8)}})
'''


def write_plugin(folder, gain=1.0, offset=0.0, bands=(("theta", 6.0),)):
    lab = Lab.find(folder)
    name = (*lab.settings.plugins, "own.py")[0]
    (lab.folder / name).write_text(PLUGIN.format(gain=gain, offset=offset, bands=list(bands)))
    Lab(lab.folder, lab.settings.model_copy(update={"plugins": (name,)})).save()


def declare_notebook_step():
    class WarmthParams(bj.Params):
        scale: float = 1.0
        """A factor."""

    @bj.schema
    class Warmth(bj.Step):
        definition = "-> Analysis\n---\ntemperature_c = null : float64\nn_excluded : int32"
        Params, needs, uses = WarmthParams, (bj.Session,), (bj.ExcludedInterval,)

        def make(self, key):
            scale, temperature_c = (
                self.params(key, WarmthParams).scale,
                (bj.Session & key).fetch1("air_temperature_c"),
            )
            n_excluded = len(bj.ExcludedInterval & key)
            self.store(
                key, {"temperature_c": temperature_c and scale * temperature_c, "n_excluded": n_excluded}
            )

    return Warmth


def forget_notebook():
    """Leave this process with only what the command line knows."""
    bj.schema.forget("Warmth")


def declare_other_schema(name):
    """Plain DataJoint tables, by name."""
    mine = dj.Schema(name, context={"bj": bj})

    @mine
    class SameCell(dj.Manual):
        definition = """
        -> bj.Unit.proj(session_a='session_id', unit_a='unit_id')
        -> bj.Unit.proj(session_b='session_id', unit_b='unit_id')
        """

    @mine
    class Frozen(dj.Manual):
        definition = "copy_id : int32\n---\nspike_times : <array@main>"

    @mine
    class FirstSpike(dj.Computed):
        definition = "-> bj.Unit\n---\ntime_s : float64"

        def make(self, key):
            self.insert1(key | {"time_s": float((bj.Unit & key).fetch1("spike_times")[0])})

    return {"SameCell": SameCell, "Frozen": Frozen, "FirstSpike": FirstSpike}


def drop_schemas(connection, *names):
    for name in names:
        connection.query(connection.adapter.drop_schema_sql(name))

"""When a bat calls, relative to its flights and replays."""

import pandas as pd

from batjoint.analysis.sonar import call_rates
from batjoint.analysis.sonar.call_rates import CallRateParams
from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.behaviour.paths import FlightPath
from batjoint.schemas.replay.events import Replay
from batjoint.schemas.sonar.vocalizations import Vocalization
from batjoint.schemas.step import Key, Part, Step, schema
from batjoint.timeseries import Floats


@schema
class CallRate(Step):
    """Call rate in flight, at rest, and around take-off, landing, turns and replays (Forli et al. 2025)."""

    definition = """
    -> Vocalization
    -> Flight
    ---
    flight_rate_hz = null : float64  # calls, or single clicks, per second of recorded flight
    rest_rate_hz = null : float64    # and of recorded rest
    reason = null : varchar(255)     # why there is no rate in flight
    """
    Params = CallRateParams
    uses = (FlightPath, Replay)

    class Around(Part):
        """The mean rate around one kind of event. `rest` is random moments at rest, to set against replays."""

        definition = """
        -> master
        event : enum('takeoff', 'landing', 'turn', 'sequence_replay', 'decoded_replay', 'rest')  # its kind
        ---
        n_events : int32                # those in recorded time
        event_rate_hz = null : float64  # in the bin centred on the event
        lags_s : <blob>                 # bin centres
        rates_hz : <blob>               # calls per recorded second; NaN where none was recorded
        """

    class Along(Part):
        """The mean rate from take-off to landing."""

        definition = """
        -> master
        flight_kind : enum('all', 'straight', 'loop')  # all flights, or those on repeated paths of one shape
        ---
        n_recorded_flights : int32  # flights with any recorded time
        rates_hz : <blob>           # in equal parts of each flight's duration
        """

    def make(self, key: Key) -> None:
        params = self.params(key, CallRateParams)
        call_s, recorded = (Vocalization & key).times(), (Vocalization & key).recorded()
        flights = (Flight.Event & key).frame("start_s", "stop_s", "is_cut")
        flights, rest = flights[~flights.is_cut], (Flight & key).rest() & recorded

        events, kinds = _landmarks(key, flights, params)
        events["rest"] = call_rates.random_times(rest, params.n_rest_times, self.rng(key))
        around = [
            {"event": name} | call_rates.around(call_s, at_s, recorded, params)
            for name, at_s in events.items()
        ]
        along = [
            {"flight_kind": name}
            | call_rates.along(call_s, rows.start_s.to_numpy(), rows.stop_s.to_numpy(), recorded, params)
            for name, rows in kinds.items()
        ]
        flying = (Flight & key).intervals() & recorded
        summary = {
            "flight_rate_hz": call_rates.rate_hz(call_s, flying),
            "rest_rate_hz": call_rates.rate_hz(call_s, rest),
            "reason": None if len(flying) else "no flight falls in the time with usable audio",
        }
        self.store(
            key,
            summary,
            Around=[row for row in around if row["n_events"]],
            Along=[row for row in along if row["n_recorded_flights"]],
        )


def _landmarks(
    key: Key, flights: pd.DataFrame, params: CallRateParams
) -> tuple[dict[str, Floats], dict[str, pd.DataFrame]]:
    """The times of each kind of event, and the flights of each shape."""
    events = {"takeoff": flights.start_s.to_numpy(), "landing": flights.stop_s.to_numpy()}
    kinds = {"all": flights}
    if FlightPath & key:
        members = flights.merge((FlightPath.Member * FlightPath.Path & key).frame("turn_s", "shape"))
        events["turn"] = members.turn_s.dropna().to_numpy()
        kinds |= {shape: members[members["shape"] == shape] for shape in ("straight", "loop")}
    if Replay & key:
        replays = (Replay.Event & key & {"is_best": True, params.replay_verdict: True}).frame(
            "time_s", "method"
        )
        events |= {f"{method}_replay": rows.time_s.to_numpy() for method, rows in replays.groupby("method")}
    return events, kinds

# Written by tools/write_reference.py. Edit the code, not this file.
"""A DataJoint pipeline for neural recordings from freely flying bats.

    import batjoint as bj
    bj.connect("lab")
    bj.populate()
    (bj.RateMap.Cell * bj.Unit & "information_bits > 1").to_pandas()

The names in this namespace are public: the functions listed below, and every table. They are imported on
first use, which keeps the command line quick. Editors and type checkers find them in __init__.pyi, which
tools/write_reference.py writes.
"""

from batjoint.schemas.signals.recordings import Accelerometer as Accelerometer
from batjoint.schemas.sessions import Analysis as Analysis
from batjoint.schemas.subjects import Arena as Arena
from batjoint.schemas.signals.recordings import Audio as Audio
from batjoint.errors import BatjointError as BatjointError
from batjoint.timeseries import BinaryFile as BinaryFile
from batjoint.schemas.calibration import Calibration as Calibration
from batjoint.schemas.sonar.call_rates import CallRate as CallRate
from batjoint.schemas.signals.recordings import CallTimes as CallTimes
from batjoint.schemas.signals.recordings import ClockFit as ClockFit
from batjoint.formats.base import Contents as Contents
from batjoint.schemas.place.flyway import Coverage as Coverage
from batjoint.schemas.behaviour.flights import Direction as Direction
from batjoint.schemas.place.directionality import Directionality as Directionality
from batjoint.schemas.place.flyway import DistanceCode as DistanceCode
from batjoint.schemas.sonar.echoes import EchoEvent as EchoEvent
from batjoint.schemas.sessions import EchoObject as EchoObject
from batjoint.schemas.sonar.echo_responses import EchoResponse as EchoResponse
from batjoint.schemas.sonar.echo_tuning import EchoTuning as EchoTuning
from batjoint.schemas.sonar.sound_location import EchoValidation as EchoValidation
from batjoint.schemas.units.sorting import ElectrodeGroup as ElectrodeGroup
from batjoint.schemas.units.ensemble import Ensemble as Ensemble
from batjoint.schemas.sessions import Epoch as Epoch
from batjoint.schemas.signals.recordings import EventTimes as EventTimes
from batjoint.timeseries import Events as Events
from batjoint.schemas.sessions import ExcludedFlight as ExcludedFlight
from batjoint.schemas.sessions import ExcludedInterval as ExcludedInterval
from batjoint.schemas.sessions import ExcludedUnit as ExcludedUnit
from batjoint.schemas.subjects import Experiment as Experiment
from batjoint.schemas.behaviour.flights import Flight as Flight
from batjoint.schemas.behaviour.paths import FlightPath as FlightPath
from batjoint.schemas.behaviour.stereotypy import FlightStereotypy as FlightStereotypy
from batjoint.schemas.sonar.gamma import GammaPower as GammaPower
from batjoint.schemas.behaviour.head_pose import HeadPose as HeadPose
from batjoint.schemas.subjects import Implant as Implant
from batjoint.errors import InputError as InputError
from batjoint.timeseries import Intervals as Intervals
from batjoint.errors import LabError as LabError
from batjoint.schemas.sessions import Label as Label
from batjoint.schemas.signals.recordings import Lfp as Lfp
from batjoint.schemas.rhythms.lfp_cycles import LfpCycle as LfpCycle
from batjoint.database.tables import Lookup as Lookup
from batjoint.database.tables import Manual as Manual
from batjoint.timeseries import Markers as Markers
from batjoint.schemas.rhythms.oscillation import Oscillation as Oscillation
from batjoint.specs.base import Params as Params
from batjoint.schemas.step import Part as Part
from batjoint.schemas.place.path_decoding import PathDecoding as PathDecoding
from batjoint.schemas.place.path_fields import PathField as PathField
from batjoint.schemas.rhythms.phase_locking import PhaseLock as PhaseLock
from batjoint.schemas.rhythms.precession import PhasePrecession as PhasePrecession
from batjoint.schemas.rhythms.phase import PhaseSource as PhaseSource
from batjoint.schemas.place.models import PlaceModel as PlaceModel
from batjoint.schemas.place.rate_maps import Projection as Projection
from batjoint.schemas.place.rate_maps import RateMap as RateMap
from batjoint.schemas.place.volumes import RateVolume as RateVolume
from batjoint.specs.reader_keys import ReadOptions as ReadOptions
from batjoint.formats.base import Reader as Reader
from batjoint.schemas.place.remapping import RemappingIndex as RemappingIndex
from batjoint.schemas.replay.events import Replay as Replay
from batjoint.schemas.replay.context import ReplayContext as ReplayContext
from batjoint.schemas.replay.events import ReplayMethod as ReplayMethod
from batjoint.schemas.replay.ripples import Ripple as Ripple
from batjoint.schemas.replay.ripple_coupling import RippleFiring as RippleFiring
from batjoint.schemas.replay.ripple_coupling import RippleReplay as RippleReplay
from batjoint.schemas.sessions import Session as Session
from batjoint.timeseries import Signal as Signal
from batjoint.timeseries import SortedUnit as SortedUnit
from batjoint.schemas.units.sorting import Sorting as Sorting
from batjoint.schemas.sonar.group_tuning import SoundGroupTuning as SoundGroupTuning
from batjoint.timeseries import SpikeTrains as SpikeTrains
from batjoint.schemas.step import Step as Step
from batjoint.schemas.streams import Stream as Stream
from batjoint.schemas.subjects import Subject as Subject
from batjoint.schemas.rhythms.sweeps import Sweep as Sweep
from batjoint.schemas.rhythms.theta import ThetaBout as ThetaBout
from batjoint.timeseries import Track as Track
from batjoint.schemas.signals.recordings import Tracking as Tracking
from batjoint.schemas.units.sorting import Unit as Unit
from batjoint.schemas.sonar.vocalizations import Vocalization as Vocalization
from batjoint.schemas.signals.recordings import Wideband as Wideband
from batjoint.schemas.rhythms.wingbeat import Wingbeat as Wingbeat
from batjoint.version import __version__ as __version__
from batjoint.calibration.run import calibrate as calibrate
from batjoint.analysis.behaviour.day_paths import cluster_paths as cluster_paths
from batjoint.analysis.place.path_fields import compute_path_fields as compute_path_fields
from batjoint.analysis.place.day_rate_maps import compute_rate_maps as compute_rate_maps
from batjoint.database.startup import connect as connect
from batjoint.analysis.place.decoder import decode as decode
from batjoint.database.startup import disconnect as disconnect
from batjoint.export.nwb import export_nwb as export_nwb
from batjoint.dashboards.figures.base import figure as figure
from batjoint.dashboards import figures as figures
from batjoint.analysis.sonar.vocalizations import find_calls as find_calls
from batjoint.analysis.behaviour.flights import find_flights as find_flights
from batjoint.analysis.rhythms.lfp_cycles import find_lfp_cycles as find_lfp_cycles
from batjoint.analysis.replay.events import find_replay as find_replay
from batjoint.analysis.replay.ripples import find_ripples as find_ripples
from batjoint.analysis.rhythms.sweeps import find_sweeps as find_sweeps
from batjoint.analysis.rhythms.wingbeat import find_wingbeat as find_wingbeat
from batjoint.analysis.stats.hierarchy import hierarchical_test as hierarchical_test
from batjoint.ingest.batch import ingest as ingest
from batjoint.database.startup import init as init
from batjoint.analysis.place.directionality import measure_directionality as measure_directionality
from batjoint.analysis.rhythms.phase_locking import measure_phase_locking as measure_phase_locking
from batjoint.analysis.rhythms.precession import measure_precession as measure_precession
from batjoint.analysis.place.remapping_indices import measure_remapping as measure_remapping
from batjoint.analysis.rhythms.oscillation import measure_rhythm as measure_rhythm
from batjoint.dashboards.figures.base import panels as panels
from batjoint.populate.run import populate as populate
from batjoint import population as population
from batjoint.analysis.sonar.echoes import predict_echoes as predict_echoes
from batjoint.populate.provenance import provenance as provenance
from batjoint.database.saved_rows import read_deleted as read_deleted
from batjoint.ingest.name_changes import rename as rename
from batjoint.dashboards.report import report as report
from batjoint.populate.run import retry as retry
from batjoint.schemas.step import schema as schema
from batjoint import simulate as simulate
from batjoint.export.sql import sql as sql
from batjoint.populate.job_status import status as status
from batjoint.database.startup import stop_server as stop_server
from batjoint.population.base import summary as summary
from batjoint.export.frames import tidy as tidy
from batjoint.export.pynapple_objects import to_pynapple as to_pynapple

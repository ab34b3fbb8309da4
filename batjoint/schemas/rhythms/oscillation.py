"""Each cell's own rhythm."""

from batjoint.analysis.rhythms import oscillation
from batjoint.analysis.rhythms.oscillation_parameters import OscillationParams
from batjoint.schemas.behaviour.flights import Flight
from batjoint.schemas.rhythms.activity import active_time
from batjoint.schemas.rhythms.phase import VERDICT_COLUMNS
from batjoint.schemas.sessions import Epoch, ExcludedInterval
from batjoint.schemas.step import Key, Part, Step, schema
from batjoint.schemas.units.ensemble import Ensemble


@schema
class Oscillation(Step):
    """Whether each cell's own spike train is rhythmic (Eliav et al. 2018, Forli et al. 2025)."""

    definition = """
    -> Ensemble
    ---
    during : enum('flight', 'behaviour')  # which spikes count; behaviour if the session has no tracking
    analysed_s : float64                  # that time
    lag_step_s : float64                  # between the bins of the autocorrelograms
    reason = null : varchar(255)          # why no cell is tested
    """
    Params = OscillationParams
    version = 2
    cost = 16
    uses = (Flight, Epoch, ExcludedInterval)

    class Cell(Part):
        """One unit's autocorrelogram."""

        definition = f"""
        -> master
        -> Unit
        ---
        n_spikes : int32                        # in the analysed time
        frequency_hz = null : float64           # best match to the side peaks; a rhythm only if significant
        rhythm_z = null : float64               # how much better steady cycles fit than any other shape
        modulation_depth = null : float64       # of that rhythm: the rate swings by this share of its mean, up to 1.8
        detectable_depth = null : float64       # of a steady rhythm that would be found 80% of the time; 1.8 if none
        {VERDICT_COLUMNS}
        meets_published = null : bool           # rhythmic by both the fit and the spectrum
        fit_frequency_hz = null : float64       # of the decaying sine
        fit_index = null : float64              # its amplitude over the fit's maximum
        fit_decay_s = null : float64            # its time constant
        fit_r2 = null : float64                 # variance that the fit explains
        is_fit_usable = null : bool             # the fit is good enough, on enough pairs
        has_fit_rhythm = null : bool            # usable, and meets the paper's three criteria
        spectral_frequency_hz = null : float64  # the 1 Hz bin furthest above the drawn trains
        spectral_index = null : float64         # its power over their mean
        spectral_z = null : float64             # the same in their standard deviations
        has_spectral_rhythm = null : bool       # some bin is significant after Bonferroni's correction
        n_drawn_trains = null : int32           # spike trains drawn from the rate map
        residual_frequency_hz = null : float64  # spectral peak, within 5-16 Hz, of lags 100-500 ms less their decay
        autocorrelogram = null : <blob>         # pairs at each lag from zero up
        fit_curve = null : <blob>               # the fit at those lags
        spectrum = null : <blob>                # four rows: hertz, share of power, the drawn trains' mean and SD
        """

    def make(self, key: Key) -> None:
        params, spikes = self.params(key, OscillationParams), (Ensemble & key).spikes()
        during, active = active_time(key, params.during, params.rest_conditions)
        track = (Flight & key).track() if Flight & key else None
        kinds = (Ensemble.Cell & key).frame("cell_type").set_index(["group_id", "unit_id"]).cell_type
        is_pyramidal = [kinds[unit] == "pyramidal" for unit in spikes.ids]

        cells = oscillation.measure_rhythm(
            spikes, active, position=track, is_pyramidal=is_pyramidal, seed=self._seed(key), params=params
        )

        row = {"during": during, "analysed_s": (active & spikes.valid).total_s, "lag_step_s": params.bin_s}
        if not row["analysed_s"]:
            row["reason"] = cells["reason"] = f"no spikes were recorded during {during}"
        self.store(key, row, Cell=cells)

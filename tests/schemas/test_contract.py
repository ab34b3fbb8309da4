"""The names that programs rely on."""

import pytest

import batjoint as bj

COLUMNS = {
    "Unit": "group_id unit_id n_spikes spike_times",
    "Flight.Event": "flight_id start_s stop_s length_m",
    "RateMap.Cell": "epoch_id unit_id direction projection n_spikes peak_rate_hz information_bits sparsity p_value "
    "is_significant",
    "RemappingIndex.Cell": "unit_id direction remapping_index sharpening_index",
    "FlightPath.Member": "flight_id path_id",
    "Ripple.Event": "time_s",
    "Replay.Event": "method path_id start_s stop_s direction p_value is_significant meets_published",
    "Vocalization.Call": "call_id time_s duration_s in_sound_group",
    "EchoEvent.Echo": "call_id object_id delay_s range_m azimuth_rad elevation_rad in_beam",
    "PhaseLock.Cell": "unit_id reference preferred_phase_rad vector_length p_value is_significant meets_published",
    "Sweep": "p_value is_significant",
    "Sweep.Event": "time_s wingbeat_phase_rad",
    "Oscillation.Cell": "unit_id frequency_hz is_significant",
}


@pytest.mark.parametrize("label", COLUMNS)
def test_a_core_table_has_its_columns(label):
    assert set(COLUMNS[label].split()) <= set(bj.schema.table(label).layout().columns)


def test_every_result_joins_with_its_master_its_session_and_its_units(lab):
    for table in bj.schema.tables():
        if "analysis_id" in table.primary_key:
            others = [bj.Session, bj.Subject, getattr(table, "master", bj.Analysis)]
            others += [bj.Unit, bj.ElectrodeGroup, bj.Ensemble.Cell] if "unit_id" in table.primary_key else []
            for other in others:
                assert set(table.primary_key) <= set((table * other).heading.names), (
                    table.label,
                    other.label,
                )
    assert len((bj.RateMap.Cell * bj.Unit & "information_bits > 1").to_pandas()) == 0

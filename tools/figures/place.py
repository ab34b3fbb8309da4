"""Draws the figures of docs/methods/place.md from the demo's simulated days."""

from simulated_lab import demo_lab, save

import batjoint as bj

FLYWAY, FORAGING = {"subject_id": "shuttler"}, {"subject_id": "forager"}

if __name__ == "__main__":
    tables = (bj.PlaceModel, bj.DistanceCode, bj.PathField, bj.PathDecoding)
    with demo_lab(["remapping", "foraging"], *tables):
        unit = FLYWAY | {"session_id": "day1", "analysis_id": "main", "group_id": "drive"}
        save(bj.figures.unit_rate_maps(unit | {"unit_id": 7}), "place-rate-maps")
        save(bj.figures.unit_directionality(unit | {"unit_id": 19}), "place-directionality")
        save(bj.figures.remapping_population(FLYWAY), "place-remapping")
        save(bj.figures.fields_along_flyway(FLYWAY), "place-flyway")
        save(bj.figures.place_models(FLYWAY), "place-models")
        save(bj.figures.place_cell_sequences(FORAGING), "place-path-fields")
        save(bj.figures.decoded_flights(FORAGING), "place-decoding")

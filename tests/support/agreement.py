"""Holding a public function's result against the table of a lab with one day."""

import numpy as np
import pandas as pd

import batjoint as bj

DAY = ["subject_id", "session_id", "analysis_id"]


def settings_of(step):
    """The keywords with which a function repeats a step."""
    return dict(zip(("params", "seed"), step.fetch1("parameters", "seed"), strict=True))


def plain_spikes():
    """The day's spike times as a dict of arrays, and the recorded time as pairs."""
    spikes = bj.Ensemble().spikes()
    return {tuple(unit): train for unit, train in spikes}, list(spikes.valid)


def assert_agrees(part, frame, but=()):
    """Every column of the part, `but` these, is in the frame with the same values, or is empty in the table."""
    stored = part.frame().drop(columns=[*DAY, *but])
    key = [name for name in part.primary_key if name in stored]
    if key:
        stored, frame = (rows.sort_values(key) for rows in (stored, frame))
    assert len(stored) == len(frame) > 0
    for name in stored:
        for kept, given in zip(stored[name], frame.reindex(columns=stored.columns)[name], strict=True):
            if np.ndim(kept) == 0 and pd.isna(kept):
                assert pd.isna(given), name
            elif isinstance(kept, str):
                assert kept == given, name
            else:  # times that pass through pynapple are rounded to a nanosecond
                np.testing.assert_allclose(np.asarray(given, float), kept, rtol=1e-5, atol=1e-6, err_msg=name)

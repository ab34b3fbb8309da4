"""Fill a lab's own tables, as a person at a notebook does: `python own_rows.py LAB NOTEBOOK.py`."""

import datetime
import runpy
import sys

import numpy as np

import batjoint as bj

bj.connect(sys.argv[1])
runpy.run_path(sys.argv[2], run_name="__main__")
assert bj.TimeAloft.populate()["error_list"] == []
day = {"subject_id": "bat01", "session_id": "day1"}
full = {
    "weight_g": 0.1 + 0.2,
    "tag": 2**62 + 1,
    "bought": datetime.date(2025, 3, 13),
    "fed": datetime.datetime(2025, 3, 14, 8, 30, 15),
    "remark": 'Ate 50% of it; "won\'t" touch C:\\figs 🦇\nSecond line ',
    "details": {"bowl": 2, "left_g": [1.5, None], "keeper": "Zoë"},
    "bites": np.array([1.5, np.nan, -0.0], dtype=np.float32),
    "photo": np.arange(12, dtype=np.uint8).reshape(3, 4),
}
bj.Feeding.insert1(day | {"feeding_id": 1, "fruit": "açaí", "appetite": "good", "was_by_hand": True} | full)
bj.Feeding.insert1(day | {"feeding_id": 2, "fruit": "banana", "appetite": "poor", "was_by_hand": False})

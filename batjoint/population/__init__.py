"""Results across sessions: functions that take a query and return a data frame."""

import importlib

from batjoint.modules import import_all
from batjoint.population.base import SUMMARIES

import_all(__name__)
importlib.import_module("batjoint.population.lfp_controls")  # programs reach it as an attribute

globals().update({name: entry.function for name, entry in SUMMARIES.items()})

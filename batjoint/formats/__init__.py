"""Readers for the files that labs record, behind one interface. Nothing here needs a database.

Everything comes back in seconds on the file's own clock, and in metres, microvolts, g or full scale.
Findings that do not stop the reading go to the `batjoint` logger as warnings.
"""

from batjoint.formats.assembly.streams import files_of, read, read_sync
from batjoint.formats.base import Contents, Reader, SorterInput, Stream
from batjoint.formats.recorder_clock import Timebase

__all__ = ["Contents", "Reader", "SorterInput", "Stream", "Timebase", "files_of", "read", "read_sync"]

"""The tables, in one folder per topic. Importing the package registers them all."""

import gc

from batjoint.modules import import_all

# These imports make millions of objects and no garbage, and collecting meanwhile costs a fifth of the time.
_was_collecting = gc.isenabled()
gc.disable()
try:
    import_all(__name__)
finally:
    if _was_collecting:
        gc.enable()

"""The tables, one module per subject area. Importing the package registers them all."""

import gc
import importlib
import pkgutil

# These imports make millions of objects and no garbage, and collecting meanwhile costs a fifth of the time.
_was_collecting = gc.isenabled()
gc.disable()
try:
    for _module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{_module.name}")
finally:
    if _was_collecting:
        gc.enable()

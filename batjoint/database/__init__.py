"""The lab folder, its database and its array store, and the layer that makes both databases behave alike."""

import logging
import sys
import warnings

with warnings.catch_warnings():
    # A lab is configured by batjoint.toml, so DataJoint's warning about its own missing file is noise.
    warnings.simplefilter("ignore")
    import datajoint

# DataJoint logs to standard output, which our commands keep for data.
datajoint.logger.setLevel(logging.WARNING)
for _handler in datajoint.logger.handlers:
    if isinstance(_handler, logging.StreamHandler):
        _handler.setStream(sys.stderr)

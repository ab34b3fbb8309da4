"""The lab folder, its database and its array store, and the layer that makes both databases behave alike."""

import warnings

with warnings.catch_warnings():
    # A lab is configured by batjoint.toml, so DataJoint's warning about its own missing file is noise.
    warnings.simplefilter("ignore")
    import datajoint  # noqa: F401

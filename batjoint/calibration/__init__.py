"""Each test's false-positive rate and power on a lab's own day. Importing the package registers the tests."""

from batjoint.modules import import_all

import_all(__name__)

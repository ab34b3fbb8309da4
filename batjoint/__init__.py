"""A DataJoint pipeline for neural recordings from freely flying bats."""

"""The manual's diagram of the tables, as DataJoint draws it. It needs Graphviz."""

import tempfile
from pathlib import Path

import datajoint as dj

import batjoint as bj

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        bj.init(Path(folder) / "lab")
        try:
            diagram = dj.Diagram(bj.schema)
            for table in set(bj.schema.tables()) - set(bj.schema.masters()):
                diagram -= dj.Diagram(table)
            with dj.config.override(display__diagram_direction="LR"):
                diagram.save(str(Path(__file__).parents[2] / "docs/images/diagram.svg"))
        finally:
            bj.stop_server()

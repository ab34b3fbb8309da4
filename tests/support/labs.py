"""Labs for tests. Declaring the tables takes seconds, so a lab is emptied and used again."""

import contextlib
import shutil

import batjoint as bj
from batjoint.database.catalog import drop_tables
from batjoint.database.embedded import EmbeddedServer
from batjoint.database.lab import Lab
from batjoint.database.tables import Lookup


class LabPool:
    def __init__(self, folder, get_mariadb):
        self.folder, self.get_mariadb = folder, get_mariadb
        self.made, self.free = [], {"postgresql": [], "mariadb": []}

    def new(self, backend, folder):
        """A connected lab in `folder`. Its server, if embedded, is stopped when the tests end."""
        if backend == "mariadb":
            server = self.get_mariadb()
            lab = bj.init(folder, server.url, password=server.password)
        else:
            lab = bj.init(folder)
        self.made.append(lab)
        return lab

    def lend(self, backend):
        if self.free[backend]:
            lab = bj.connect(self.free[backend].pop().folder)
        else:
            lab = self.new(backend, self.folder / f"lab {len(self.made)} é")
        yield lab
        for table in reversed(bj.schema.masters()):
            if not table.is_built_in():
                bj.schema.forget(table.label)
        lab.save()
        bj.connect(lab.folder)
        empty(lab)
        self.free[backend].append(lab)

    def close(self):
        bj.disconnect()
        for lab in self.made:
            stop(lab.folder)


def empty(lab):
    connection = bj.schema.connection
    ours = {table.table_name for table in bj.schema.tables()}
    listed = connection.query(f"SELECT table_name FROM {connection.table('~catalog')}").fetchall()
    own = list({name.lstrip("_#").split("__")[0] for (name,) in listed if name not in ours})
    for name in own * len(own):  # each round drops at least those that no other refers to
        with contextlib.suppress(Exception):
            drop_tables(connection, name)
    with connection.atomic():
        for table in reversed(bj.schema.tables()):
            if not issubclass(table, Lookup):
                connection.query(f"DELETE FROM {table.full_table_name}")
            if hasattr(table, "jobs"):
                connection.query(f"DELETE FROM {table.jobs.full_table_name}")
    shutil.rmtree(lab.folder / "deleted", ignore_errors=True)
    shutil.rmtree(lab.store)
    lab.store.mkdir()


def stop(folder):
    """Stop the embedded server of the lab in `folder`, if there is one."""
    if (folder / "database" / "data").exists():
        EmbeddedServer(Lab(folder, None)).stop()

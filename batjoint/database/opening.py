"""Making a lab, and connecting to one."""

import contextlib
import os
import re
import runpy
import secrets
import shutil
from collections.abc import Mapping
from pathlib import Path

import datajoint as dj

from batjoint.database import catalog
from batjoint.database.connection import Connection
from batjoint.database.embedded import EmbeddedServer
from batjoint.database.lab import SETTINGS_FILE, Address, DatabaseSettings, Lab, Settings
from batjoint.database.registry import schema
from batjoint.errors import InputError, LabError

_plugin_tables: set[str] = set()


def connect(folder: str | os.PathLike[str] | None = None) -> Lab:
    """Open the lab in `folder`, else in BATJOINT_LAB, else the nearest one at or above the working folder.

    An embedded database is started if it is not running. Connecting again moves all tables to the new lab.
    """
    lab = Lab.find(folder)
    _bind(Connection(lab))
    return lab


def _bind(connection: Connection) -> None:
    lab = connection.lab
    disconnect()
    schema.bind(connection)
    # Plain DataJoint code, such as dj.Schema("mine") or dj.Diagram, then works on the same lab.
    dj.instance._singleton_connection = connection
    dj.config["stores"] = {**dj.config["stores"], "main": {"protocol": "file", "location": str(lab.store)}}
    for plugin in lab.settings.plugins:
        before = {table.label for table in schema.masters()}
        if not (lab.folder / plugin).is_file():
            raise LabError(f"{lab.folder / SETTINGS_FILE} names the plugin {plugin}, which is not there.")
        runpy.run_path(str(lab.folder / plugin), run_name=Path(plugin).stem)
        _plugin_tables.update({table.label for table in schema.masters()} - before)


def disconnect() -> None:
    """Close the connection. An embedded server keeps running."""
    schema.unbind()
    while _plugin_tables:
        schema.forget(_plugin_tables.pop())


def init(
    folder: str | os.PathLike[str],
    server: str | None = None,
    *,
    prefix: str | None = None,
    password: str | None = None,
    data_roots: Mapping[str, str | os.PathLike[str]] | None = None,
) -> Lab:
    """Make a lab in `folder` and connect to it. If anything fails, nothing is left behind.

    `server` is a `mysql://` or `postgresql://` URL; without it the lab gets an embedded PostgreSQL. A
    password given here or in the URL is saved in the lab, readable by its owner alone; one in
    BATJOINT_PASSWORD is not. With the `prefix` of a lab that is on the server, the folder joins that lab.
    """
    place = Path(folder).expanduser().resolve()
    if (place / SETTINGS_FILE).exists():
        raise InputError(f"{place} is a lab already. Use it with --lab, or name another folder.")
    address, in_url = Address.parse(server) if server else (None, None)
    if prefix is None:
        stem = re.sub(r"[^a-z0-9]+", "_", place.name.lower()).strip("_0123456789")[:24] or "lab"
        prefix = f"{stem}_{secrets.token_hex(3)}" if address else "lab"
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", prefix):
        raise InputError(
            f'"{prefix}" cannot be a prefix. Use up to 40 of a-z, 0-9 and _, starting with a letter.'
        )
    roots = {name: str(Path(path).expanduser().resolve()) for name, path in (data_roots or {}).items()}
    database = DatabaseSettings(server=str(address or "embedded"), prefix=prefix)
    lab = Lab(place, Settings(database=database, data_roots=roots))
    for path in (place / "database", lab.password_file):
        if path.exists():
            raise InputError(f"{path} is in the way. Move it, or name another folder.")
    with contextlib.ExitStack() as undo:
        try:
            for path in (*reversed(lab.store.parents), *reversed(place.parents), place, lab.store):
                if not path.exists():
                    path.mkdir()
                    undo.callback(shutil.rmtree, path, ignore_errors=True)
            _create(lab, next((given for given in (password, in_url) if given is not None), None), undo)
        except OSError as error:
            raise InputError(
                f"Cannot make a lab in {place}: {error.strerror}. Name another folder."
            ) from None
        undo.pop_all()
    return lab


def _create(lab: Lab, password: str | None, undo: contextlib.ExitStack) -> None:
    undo.callback(lab.password_file.unlink, missing_ok=True)
    if lab.is_embedded:
        lab.save_password(secrets.token_urlsafe(24))
        embedded = EmbeddedServer(lab)
        undo.callback(shutil.rmtree, embedded.folder, ignore_errors=True)
        embedded.create()
        undo.callback(embedded.stop)
        password = None
    elif password is not None or "BATJOINT_PASSWORD" not in os.environ:
        password = password or ""
        lab.save_password(password)
    connection = Connection(lab, password)
    undo.callback(disconnect)
    if not catalog.schema_exists(connection):
        try:
            catalog.create_schema(connection)
        except dj.errors.AccessError:
            raise LabError(
                f"{connection.address} may not create the schema {lab.schema_name}. Ask for that right, or "
                "give a --prefix that the account may use."
            ) from None
        undo.callback(lambda: catalog.drop_schema(Connection(lab, password)))
    _bind(connection)
    lab.save()

"""Making a lab, and connecting to one."""

import contextlib
import logging
import os
import re
import runpy
import secrets
import shutil
import traceback
import weakref
from collections.abc import Iterator, Mapping
from pathlib import Path

import datajoint as dj

from batjoint.database import catalog, store_owner
from batjoint.database.connection import Connection
from batjoint.database.embedded import EmbeddedServer
from batjoint.database.lab import SETTINGS_FILE, Address, DatabaseSettings, Lab, Settings
from batjoint.database.registry import schema
from batjoint.database.shared_state import lend_to_datajoint
from batjoint.errors import BatjointError, InputError, LabError

_plugin_tables: set[str] = set()
# Plain DataJoint tables hold on to their connection, so a lab that is opened again gets the same one.
_connections: weakref.WeakValueDictionary[tuple[Path, DatabaseSettings], Connection] = (
    weakref.WeakValueDictionary()
)


def connect(folder: str | os.PathLike[str] | None = None) -> Lab:
    """Open the lab in `folder`, else in BATJOINT_LAB, else the nearest one at or above the working folder.

    An embedded database is started if it is not running. Connecting again moves all tables to the new lab.
    """
    lab = Lab.find(folder)
    if connection := _connections.get((lab.folder, lab.settings.database)):
        disconnect()
        connection.reopen(lab)
    bind(connection or Connection(lab))
    return lab


def stop_server(folder: str | os.PathLike[str] | None = None) -> bool:
    """Stop a lab's embedded database, as `batjoint db stop` does. False if it was not running.

    Without `folder` it is the connected lab, which is disconnected, or else the one that `connect` would open.
    """
    connected = schema.connection.lab if schema.is_connected else None
    lab = connected if connected and folder is None else Lab.find(folder)
    server = EmbeddedServer.of(lab)
    if connected and connected.folder == lab.folder:
        disconnect()
    return server.stop()


def bind(connection: Connection) -> None:
    """Point all tables at this connection's lab, and load its plugins."""
    lab = connection.lab
    disconnect()
    _connections[lab.folder, lab.settings.database] = connection
    connection.check_store = lambda: store_owner.check_writable(connection)
    schema.bind(connection)
    lend_to_datajoint(connection)
    for plugin in lab.settings.plugins:
        before = {table.label for table in schema.masters()}
        if not (lab.folder / plugin).is_file():
            raise LabError(f"{lab.folder / SETTINGS_FILE} names the plugin {plugin}, which is not there.")
        try:
            runpy.run_path(str(lab.folder / plugin), run_name=Path(plugin).stem)
        except BatjointError:
            raise
        except Exception as error:
            frames = [
                f for f in traceback.extract_tb(error.__traceback__) if f.filename.endswith(Path(plugin).name)
            ]
            line = f":{frames[-1].lineno}" if frames else ""
            raise LabError(
                f"{lab.folder / plugin}{line}: {type(error).__name__}: {error}. Mend this plugin, or take it "
                f"out of {SETTINGS_FILE}."
            ) from error
        finally:
            _plugin_tables.update({table.label for table in schema.masters()} - before)
    schema.take_back()


def disconnect() -> None:
    """Close the connection. An embedded server keeps running."""
    schema.unbind()
    lend_to_datajoint(None)
    schema.set_aside(_plugin_tables)
    _plugin_tables.clear()


def init(
    folder: str | os.PathLike[str],
    server: str | None = None,
    *,
    prefix: str | None = None,
    password: str | None = None,
    data_roots: Mapping[str, str | os.PathLike[str]] | None = None,
    store: str | os.PathLike[str] | None = None,
    tls: bool = False,
    tls_ca: str | os.PathLike[str] | None = None,
) -> Lab:
    """Make a lab in `folder` and connect to it. If anything fails, nothing is left behind.

    `server` is a `mysql://` or `postgresql://` URL; without it the lab gets an embedded PostgreSQL. A
    password given here or in the URL is saved in the lab, readable by its owner alone; one in
    BATJOINT_PASSWORD is not. With the `prefix` of a lab that is on the server, the folder joins that lab, and
    `store` says where this machine has that lab's arrays. With `tls` or `tls_ca`, plaintext is refused.
    """
    database, password = database_settings(Path(folder), server, prefix, password, tls, tls_ca)
    settings = Settings(
        database=database,
        data_roots={name: absolute(path) for name, path in (data_roots or {}).items()},
        store=absolute(store) if store else "store",
    )
    had_store = Lab(Path(absolute(folder)), settings).store.exists()
    with new_lab(Path(folder), settings, password) as (connection, is_new):
        bind(connection)
        if not (is_new or had_store):
            connection.lab.store.rmdir()  # arrays written to a store of its own would be lost to the others
            logging.getLogger("batjoint").warning(
                "Joined the lab without its store. To read or write arrays, set store in %s.", SETTINGS_FILE
            )
    return connection.lab


def absolute(path: str | os.PathLike[str]) -> str:
    return str(Path(path).expanduser().resolve())


def database_settings(
    folder: Path,
    server: str | None,
    prefix: str | None,
    password: str | None,
    tls: bool = False,
    tls_ca: str | os.PathLike[str] | None = None,
) -> tuple[DatabaseSettings, str | None]:
    """The database settings of a new lab, and the password to save for it."""
    address, in_url = Address.parse(server) if server else (None, None)
    if prefix is None:
        stem = (
            re.sub(r"[^a-z0-9]+", "_", Path(absolute(folder)).name.lower()).strip("_0123456789")[:24] or "lab"
        )
        prefix = f"{stem}_{secrets.token_hex(3)}" if address else "lab"
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", prefix):
        raise InputError(
            f'"{prefix}" cannot be a prefix. Use up to 40 of a-z, 0-9 and _, starting with a letter.'
        )
    if (tls or tls_ca) and not address:
        raise InputError("TLS is for a lab on a server. An embedded database has no network port.")
    database = DatabaseSettings(
        server=str(address or "embedded"), prefix=prefix, tls=tls, tls_ca=absolute(tls_ca) if tls_ca else None
    )
    return database, in_url if password is None else password


@contextlib.contextmanager
def new_lab(folder: Path, settings: Settings, password: str | None) -> Iterator[tuple[Connection, bool]]:
    """Make a lab's folders and schema. Yields its connection, and whether the schema is new.

    `batjoint.toml` is written last, and an error on the way removes all that was made.
    """
    lab = Lab(Path(absolute(folder)), settings)
    if (lab.folder / SETTINGS_FILE).exists():
        raise InputError(f"{lab.folder} is a lab already. Use it with --lab, or name another folder.")
    for path in (lab.folder / "database", lab.password_file):
        if path.exists():
            raise InputError(f"{path} is in the way. Move it, or name another folder.")
    with contextlib.ExitStack() as undo:
        try:
            for path in (*reversed(lab.store.parents), *reversed(lab.folder.parents), lab.folder, lab.store):
                if not path.exists():
                    path.mkdir()
                    undo.callback(shutil.rmtree, path, ignore_errors=True)
            yield _create(lab, password, undo)
            lab.save()
        except OSError as error:
            raise InputError(
                f"Cannot make a lab in {lab.folder}: {error.strerror}. Name another folder."
            ) from None
        undo.pop_all()


def _create(lab: Lab, password: str | None, undo: contextlib.ExitStack) -> tuple[Connection, bool]:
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
    undo.callback(lambda: disconnect() if schema.is_connected and schema.connection is connection else None)
    undo.callback(connection.close)
    with connection.lock("declaration"):
        if catalog.schema_exists(connection):
            return connection, False
        if (lab.store / store_owner.OWNER_FILE).exists():
            raise InputError(f"{lab.store} is the store of another lab. Each lab needs its own.")
        try:
            catalog.create_schema(connection, lab.settings.format)
        except dj.errors.AccessError:
            raise LabError(
                f"{connection.address} may not create the schema {lab.schema_name}. Ask for that right, or "
                "give a --prefix that the account may use."
            ) from None
    undo.callback(lambda: catalog.drop_schema(Connection(lab, password)))
    undo.callback(connection.close)
    undo.callback((lab.store / store_owner.OWNER_FILE).unlink, missing_ok=True)
    undo.callback((lab.store / store_owner.PLACES_FILE).unlink, missing_ok=True)
    store_owner.check_writable(connection)
    return connection, True

"""A lab: the folder that holds `batjoint.toml`."""

from __future__ import annotations

import os
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote, unquote, urlsplit

import tomli_w
from pydantic import Field, ValidationError

from batjoint.errors import InputError, LabError
from batjoint.specs.base import Model
from batjoint.specs.problems import explain
from batjoint.text import decode
from batjoint.version import __version__

FORMAT = 2
"""The version of the stored format that this release reads and writes."""
SETTINGS_FILE = "batjoint.toml"
LAB_ROOT = "lab"
"""The data root that every lab has: its own folder. Files under no other root are found relative to it."""

Backend = Literal["postgresql", "mysql"]
_BACKENDS: dict[str, Backend] = {
    "postgresql": "postgresql",
    "postgres": "postgresql",
    "mysql": "mysql",
    "mariadb": "mysql",
}


@dataclass(frozen=True)
class Address:
    """Where a database server listens, and as whom to log in. It never holds a password."""

    backend: Backend
    host: str
    port: int
    user: str
    name: str = ""

    @classmethod
    def parse(cls, url: str) -> tuple[Address, str | None]:
        """The address in a URL, and its password if it has one."""
        try:
            parts = urlsplit(url)
            backend = _BACKENDS[parts.scheme]
            port = parts.port or (5432 if backend == "postgresql" else 3306)
            if not parts.hostname or not parts.username or parts.query or parts.fragment or "@" in parts.path:
                raise ValueError
        except (KeyError, ValueError):
            # The URL may hold a password, so it is not repeated.
            raise InputError(
                "The server must be given as mysql://USER@HOST[:PORT] or "
                "postgresql://USER@HOST[:PORT][/DATABASE]. Put the password in BATJOINT_PASSWORD."
            ) from None
        address = cls(backend, parts.hostname, port, unquote(parts.username), unquote(parts.path.strip("/")))
        return address, None if parts.password is None else unquote(parts.password)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.backend}://{quote(self.user)}@{host}:{self.port}/{quote(self.name)}".rstrip("/")


class DatabaseSettings(Model):
    server: str = "embedded"
    """`embedded`, or the server's URL without a password."""
    prefix: str = Field(pattern=r"^[a-z][a-z0-9_]{0,39}$")
    """Starts the schema's name, so that labs can share a server."""
    tls: bool = False
    """Refuse a connection that is not encrypted."""
    tls_ca: str | None = None
    """A certificate file. The server's certificate must be signed by it, and name the host. Implies `tls`."""


class SlurmSettings(Model):
    """What `populate --slurm` asks for, for each worker."""

    partition: str | None = None
    """The partition; the cluster's default without it."""
    account: str | None = None
    """The account to charge."""
    time_min: int = Field(default=720, gt=0)
    """The time limit."""
    memory_gb: float = Field(default=4, gt=0)
    """The memory limit."""
    setup: tuple[str, ...] = ()
    """Shell lines to run on the node first, such as `export BATJOINT_STORE=/mnt/store`."""
    options: dict[str, str | int | bool] = {}
    """Further `sbatch` options, by their long names."""


class Settings(Model):
    """The content of `batjoint.toml`. Relative paths start at the lab folder."""

    format: int = FORMAT
    """The stored format's version."""
    store: str = "store"
    """The folder of stored arrays. BATJOINT_STORE overrides it on one machine."""
    plugins: tuple[str, ...] = ()
    """Python files that declare the lab's own tables."""
    database: DatabaseSettings
    data_roots: dict[str, str] = {}
    """Named folders of raw data. BATJOINT_DATA_ROOT_<NAME> overrides one on one machine."""
    slurm: SlurmSettings = SlurmSettings()


def refuse_newer(found: int, where: object) -> None:
    if found > FORMAT:
        raise LabError(
            f"{where} has format {found}, written by a newer batjoint; this one ({__version__}) reads up to "
            f"format {FORMAT}. Upgrade batjoint. Nothing was changed."
        )


@dataclass(frozen=True)
class Lab:
    """A lab folder and its settings."""

    folder: Path
    settings: Settings

    @classmethod
    def find(cls, folder: str | os.PathLike[str] | None = None) -> Lab:
        """The lab in `folder`, else in BATJOINT_LAB, else the nearest one at or above the working folder."""
        named = folder or os.environ.get("BATJOINT_LAB")
        start = Path(named or ".").expanduser().resolve()
        if start.name == SETTINGS_FILE:
            start = start.parent
        for candidate in (start,) if named else (start, *start.parents):
            if (candidate / SETTINGS_FILE).is_file():
                return cls(candidate, _read_settings(candidate / SETTINGS_FILE))
        raise LabError(
            f"No lab here: there is no {SETTINGS_FILE} in {start}{'' if named else ' or above it'}. "
            "Name the lab with --lab DIR or BATJOINT_LAB, or make one with `batjoint init DIR`."
        )

    def save(self) -> None:
        draft = self.folder / f".{SETTINGS_FILE}.new"
        stated: dict[str, Any] = {
            "format": self.settings.format,
            "store": self.settings.store,
            "plugins": self.settings.plugins,
        }
        content = stated | self.settings.model_dump(exclude_defaults=True)
        content["database"] = {"server": self.settings.database.server} | content["database"]
        draft.write_text(tomli_w.dumps(content | {"data_roots": self.settings.data_roots}), encoding="utf-8")
        draft.replace(self.folder / SETTINGS_FILE)

    @property
    def is_embedded(self) -> bool:
        return self.settings.database.server == "embedded"

    @property
    def schema_name(self) -> str:
        return f"{self.settings.database.prefix}_batjoint"

    @property
    def store(self) -> Path:
        return self._path("BATJOINT_STORE", self.settings.store)

    @property
    def data_roots(self) -> dict[str, Path]:
        named = {LAB_ROOT: ".", **self.settings.data_roots}
        return {
            name: self._path("BATJOINT_DATA_ROOT_" + re.sub(r"\W", "_", name).upper(), path)
            for name, path in named.items()
        }

    def _path(self, variable: str, setting: str) -> Path:
        return (self.folder / Path(os.environ.get(variable) or setting).expanduser()).resolve()

    def reference(self, path: Path) -> tuple[str, str]:
        """The data root that holds a raw file, and the file's POSIX path from there."""
        roots = self.data_roots
        for candidate in (Path(os.path.abspath(path)), path.resolve()):
            holders = [name for name, root in roots.items() if candidate.is_relative_to(root)]
            if holders:
                name = max(holders, key=lambda name: len(roots[name].parts))
                return name, candidate.relative_to(roots[name]).as_posix()
        return LAB_ROOT, Path(os.path.relpath(path, roots[LAB_ROOT])).as_posix()

    def locate(self, root: str, path: str) -> Path:
        """Where a referenced raw file is on this machine."""
        if root not in self.data_roots:
            raise LabError(
                f'{path} lies under the data root "{root}", which {self.folder / SETTINGS_FILE} does not '
                f'name. Add {root} = "/its/folder" under [data_roots].'
            )
        return Path(os.path.normpath(self.data_roots[root] / path))

    @property
    def password_file(self) -> Path:
        return self.folder / ".password"

    def password(self) -> str:
        """For a server, BATJOINT_PASSWORD if it is set; else the lab's private password file."""
        if not self.is_embedded and "BATJOINT_PASSWORD" in os.environ:
            return os.environ["BATJOINT_PASSWORD"]
        try:
            return self.password_file.read_text(encoding="utf-8").rstrip("\r\n")
        except OSError as error:
            remedy = "Run as the lab's owner." if self.is_embedded else "Set BATJOINT_PASSWORD."
            raise LabError(f"Cannot read {self.password_file}: {error.strerror}. {remedy}") from None

    def save_password(self, password: str) -> None:
        descriptor = os.open(self.password_file, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
        with open(descriptor, "w", encoding="utf-8") as file:
            file.write(password)


def _read_settings(file: Path) -> Settings:
    try:
        content = tomllib.loads(decode(file.read_bytes())[0])
        if isinstance(content.get("format"), int):
            refuse_newer(content["format"], f"The lab in {file.parent}")
        return Settings.model_validate(content)
    except (OSError, tomllib.TOMLDecodeError) as error:
        raise LabError(f"{file}: {error}. Mend the file, or put back a copy of it.") from None
    except ValidationError as error:
        raise LabError("\n".join(f"{file}: {text}" for _, text in explain(error, Settings))) from None

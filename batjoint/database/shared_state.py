"""Sharing a process with other DataJoint pipelines, whose connection, stores and logging are their own."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import datajoint as dj
from datajoint.settings import Config

_ORIGINAL = dj.instance._get_singleton_connection


class LabConfig:
    """DataJoint's settings as a lab's connection sees them: the same, but that the store `main` is the lab's."""

    def __init__(self, store: Callable[[], Path]) -> None:
        self._store = store

    @property
    def stores(self) -> dict[str, Any]:
        return {**dj.settings.config.stores, "main": {"protocol": "file", "location": str(self._store())}}

    def get_store_spec(self, store: str | None = None, **options: Any) -> dict[str, Any]:
        return Config.get_store_spec(self, store, **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(dj.settings.config, name)

    def __getitem__(self, key: str) -> Any:
        return self.stores if key == "stores" else dj.settings.config[key]


def lend_to_datajoint(connection: Any) -> None:
    """Let `dj.Schema("mine")` and `dj.conn()` use the lab, for as long as DataJoint has no server of its own.

    DataJoint's own place for a connection stays empty, so a pipeline that is set up later still gets its server.
    """

    def default_connection() -> Any:
        is_set_up = dj.instance._singleton_connection is not None or dj.settings.config.database.user
        return _ORIGINAL() if is_set_up else connection

    for module in (dj, dj.instance, dj.schemas):
        module._get_singleton_connection = default_connection if connection else _ORIGINAL

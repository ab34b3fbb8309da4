"""The dashboard: a read-only site that serves pages, figures and CSV files, and no file of the lab."""

import functools
import gc
import hmac
import ipaddress
import logging
import re
import socket
from collections import OrderedDict
from typing import Any
from urllib.parse import urlencode, urlsplit

import flask
import waitress
from werkzeug.exceptions import HTTPException

from batjoint.dashboards import contents, pages
from batjoint.dashboards import images as drawing
from batjoint.dashboards.blocks import Notice, Page
from batjoint.dashboards.markup import render, static_files
from batjoint.dashboards.pages.tables import csv_of
from batjoint.dashboards.views import NotFound, View
from batjoint.errors import InputError
from batjoint.schemas.step import KEY, schema
from batjoint.specs.base import as_id

_THREADS = 24  # each needs a line to the database while it answers
_CACHED_BYTES = 128 << 20
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "object-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}
_FORWARDED = re.compile(
    r"via|.*forwarded.*|.*-(real|client|connecting)-ip|client-ip|x-(original|envoy|proxy)-.*|x-host|tailscale-.*",
    re.IGNORECASE,
)
log = logging.getLogger("batjoint")


class _Site:
    is_live, footer = True, "read-only"
    formats: tuple[str, ...] = tuple(drawing.MEDIA_TYPES)

    def href(self, view: View | None) -> str | None:
        """Relative, so that the site also works under a reverse proxy's prefix."""
        if view is None:
            return None
        path = "./" if view.kind == "lab" else view.kind
        return f"{path}?{'&'.join(map(_encoded, view.settings))}" if view.settings else path


@functools.lru_cache(4096)
def _encoded(setting: tuple[str, str]) -> str:
    return urlencode([setting])


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def make_app(password: str | None = None) -> flask.Flask:
    """The WSGI application for the connected lab. Without a password it answers only direct, local requests."""
    app, site, files = flask.Flask(__name__, static_folder=None), _Site(), static_files()
    drawn: OrderedDict[tuple[View, str], bytes] = OrderedDict()

    def asked(kind: str) -> View:
        if any("\0" in text for pair in flask.request.args.items() for text in pair):
            raise InputError("The address holds a NUL character.")
        return View.of(kind, flask.request.args.to_dict())

    @app.before_request
    def admit() -> Any:
        login = flask.request.authorization
        if flask.request.path == "/health":
            return None
        if password and not hmac.compare_digest(
            ((login and login.password) or "").encode(), password.encode()
        ):
            return "The dashboard needs its password.\n", 401, {"WWW-Authenticate": 'Basic realm="batjoint"'}
        # Another site could otherwise read the lab through a browser, by pointing its own name at this machine.
        if not password and not _is_loopback(urlsplit(f"//{flask.request.host}").hostname or ""):
            return "Open the dashboard as localhost, or start it with a password.\n", 403
        # Behind a proxy every visitor comes from this machine, under whatever name the proxy gives.
        if not password and any(map(_FORWARDED.fullmatch, flask.request.headers.keys())):
            return "This request came through a proxy. Set BATJOINT_DASHBOARD_PASSWORD to allow that.\n", 403
        return None

    @app.after_request
    def guard(response: flask.Response) -> flask.Response:
        response.headers.update(_HEADERS)
        response.headers.setdefault("Cache-Control", "private, no-cache")
        return response

    @app.get("/health")
    def health() -> Any:
        try:
            schema.connection.query("SELECT 1")
        except Exception:
            return "The database does not answer.\n", 503
        return "ok\n"

    @app.get("/static/<name>")
    def static(name: str) -> Any:
        return flask.send_file(files[name]) if name in files else flask.abort(404)

    @app.get("/figure")
    def figure() -> Any:
        view = asked("figure")
        suffix, key = view.get("format") or "png", drawing.figure_key(view)
        if suffix not in drawing.MEDIA_TYPES:
            raise NotFound(f"Figures come as {', '.join(drawing.MEDIA_TYPES)}.")
        with schema.connection.warm_snapshot():
            version = (
                view,
                contents.stamp({name: key[name] for name in (*KEY, "experiment_id") if name in key}),
            )
            image, is_drawn = drawn.get(version), True
            if image is None:
                with drawing.ONE_AT_A_TIME:
                    if (image := drawn.get(version)) is None:
                        images, is_drawn = drawing.draw(view, [suffix])
                        image = images[suffix]
                    if is_drawn:
                        drawn[version] = image
                    while sum(map(len, drawn.values())) > _CACHED_BYTES:
                        drawn.popitem(last=False)
        name = as_id("_".join([view.get("summary") or view.get("figure") or "", *key.values()]))
        headers = {"Content-Disposition": f'inline; filename="{name}.{suffix}"'}
        return flask.Response(image, 200 if is_drawn else 500, headers, mimetype=drawing.MEDIA_TYPES[suffix])

    @app.get("/csv")
    def csv() -> Any:
        view = asked("csv")
        with schema.connection.warm_snapshot():
            text = csv_of(view)
        headers = {"Content-Disposition": f'attachment; filename="{view.table().label}.csv"'}
        return flask.Response(text, headers=headers, mimetype="text/csv")

    @app.get("/")
    @app.get("/<kind>")
    def page(kind: str = "lab") -> Any:
        with schema.connection.warm_snapshot():
            return render(pages.build(asked(kind)), site)

    @app.errorhandler(Exception)
    def explain(error: Exception) -> Any:
        if isinstance(error, HTTPException):
            return f"{error.name}\n", error.code
        if isinstance(error, InputError):
            title, code = ("Not found", 404) if isinstance(error, NotFound) else ("That does not work", 400)
            return render(Page(title, [Notice("error", str(error))]), site), code
        log.error("%s failed.", flask.request.path, exc_info=error)
        notice = Notice("error", "This page could not be made. The dashboard's log has the cause.")
        return render(Page("Something went wrong", [notice]), site), 500

    return app


class Server:
    """A dashboard that is listening, and answers once `run` is called."""

    def __init__(self, listener: socket.socket, password: str | None) -> None:
        host, port = listener.getsockname()[:2]
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{port}/"
        limits = {"threads": _THREADS, "connection_limit": 500, "max_request_body_size": 1 << 10}
        # Waitress would remove the headers by which a forwarded request is known. Nothing else reads them.
        self._server = waitress.create_server(
            make_app(password),
            sockets=[listener],
            ident="batjoint",
            clear_untrusted_proxy_headers=False,
            **limits,
        )
        logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # waiting for a figure is normal

    def run(self) -> None:
        drawing.warm_up()
        render(Page("", []), _Site())  # compiles the templates
        gc.freeze()  # or the collector walks all the libraries again in the middle of pages
        self._server.run()


def listen(host: str, port: int, password: str | None) -> Server:
    """Open the dashboard's port for the connected lab."""
    if not password and not _is_loopback(host):
        raise InputError(
            f"On {host} other machines could read the lab. Set a password in BATJOINT_DASHBOARD_PASSWORD, or "
            "leave out --host and reach it through an SSH tunnel."
        )
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise InputError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Try another --port."
        ) from None
    return Server(listener, password)

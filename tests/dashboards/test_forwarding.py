"""Through the real server, which may strip headers before the application sees them."""

import base64
import contextlib
import http.client
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

FORWARDED = {
    "Forwarded": "for=192.0.2.1",
    "X-Forwarded-For": "192.0.2.1",
    "x-forwarded-host": "localhost",
    "X-Forwarded-Proto": "https",
    "X-Forwarded-Port": "443",
    "X-Forwarded-Prefix": "/lab",
    "X-Real-IP": "127.0.0.1",
    "CF-Connecting-IP": "192.0.2.1",
    "Via": "1.1 proxy",
}


@contextlib.contextmanager
def dashboard(lab, password):
    """A function that gives the status of the front page, asked for with some headers."""
    command = [sys.executable, "-m", "batjoint", "dashboard", "--port", "0", "--lab", lab.folder]
    environment = os.environ | {"BATJOINT_DASHBOARD_PASSWORD": password}
    root = Path(__file__).parents[2]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment, cwd=root) as server:

        def status(headers):
            with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=120)) as connection:
                connection.request("GET", "/", headers=headers)
                return connection.getresponse().status

        try:
            said = server.stderr.readline()
            assert (address := re.search(r"http://127\.0\.0\.1:(\d+)/", said)), said + server.stderr.read()
            port = int(address[1])
            yield status
        finally:
            server.terminate()


@pytest.mark.parametrize("backend", ["postgresql"], indirect=True)
def test_a_forwarded_request_needs_a_password(lab):
    with dashboard(lab, "") as status:
        assert status({}) == 200
        assert {name: status({name: value}) for name, value in FORWARDED.items()} == dict.fromkeys(
            FORWARDED, 403
        )
    with dashboard(lab, "secret") as status:
        login = {"Authorization": "Basic " + base64.b64encode(b"anyone:secret").decode()}
        assert (status(FORWARDED), status(FORWARDED | login)) == (401, 200)

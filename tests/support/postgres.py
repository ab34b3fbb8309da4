"""A PostgreSQL server from the system's packages, on a private loopback port. Unlike the embedded one, it has TLS."""

import os
import pwd
import secrets
import shutil
import subprocess
import tempfile
from pathlib import Path

import psycopg2

from tests.support.mariadb import free_port


def make_certificate(folder):
    """A self-signed certificate for 127.0.0.1, and its key."""
    certificate, key = folder / "server.crt", folder / "server.key"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=127.0.0.1"
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run(["openssl", *request.split(), *files], check=True, capture_output=True)
    return certificate, key


class Postgres:
    """Its account `lab` is no superuser: it owns one database, and may create roles."""

    programs = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)

    def __init__(self):
        # Not under pytest's folder, which the account that the server runs as may not enter.
        self.folder = Path(tempfile.mkdtemp(prefix="batjoint-test-", dir="/tmp"))
        self.port, self.password = free_port(), secrets.token_hex(8)
        self.certificate, self.key = make_certificate(self.folder)
        self._identity = {}
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            self._identity = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            for path in (self.folder, self.certificate, self.key):
                os.chown(path, nobody.pw_uid, nobody.pw_gid)
        self._run(
            "initdb",
            *["-U", "admin", "--auth-local=trust", "--auth-host=scram-sha-256", "-E", "UTF8", "--no-sync"],
        )
        self.start()
        self.administer(
            f"CREATE ROLE lab LOGIN CREATEROLE PASSWORD '{self.password}'", "CREATE DATABASE lab OWNER lab"
        )

    @property
    def url(self):
        return f"postgresql://lab@127.0.0.1:{self.port}/lab"

    def _run(self, program, *arguments):
        command = [self.programs.with_name(program), "-D", self.folder / "data", *arguments]
        subprocess.run(
            command, check=True, cwd="/", env={"LC_ALL": "C"}, capture_output=True, **self._identity
        )

    def administer(self, *statements):
        admin = psycopg2.connect(host=str(self.folder), port=self.port, user="admin", dbname="postgres")
        admin.autocommit = True
        for statement in statements:
            admin.cursor().execute(statement)
        admin.close()

    def start(self, tls=False):
        options = f"-h 127.0.0.1 -p {self.port} -k {self.folder} -F"
        if tls:
            options += f" -l -c ssl_cert_file={self.certificate} -c ssl_key_file={self.key}"
        self._run("pg_ctl", "start", "--wait", "-l", self.folder / "log", "-o", options)

    def stop(self):
        self._run("pg_ctl", "stop", "--wait", "--mode=fast")

    def remove(self):
        self.stop()
        shutil.rmtree(self.folder)

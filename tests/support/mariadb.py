"""A real MariaDB on a private loopback port."""

import os
import secrets
import shutil
import socket
import subprocess
import time

import pymysql

SEARCH_PATH = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class MariaDb:
    program = shutil.which("mariadbd", path=SEARCH_PATH)

    def __init__(self, folder, *options):
        self.folder, self.port, self.password = folder, free_port(), secrets.token_hex(8)
        self.options, self.process = options, None
        (folder / "data" / "mysql").mkdir(parents=True)
        self._common = [
            self.program,
            "--no-defaults",
            f"--datadir={folder / 'data'}",
            f"--tmpdir={folder}",  # a server that starts removes the temporary tables that it finds there
            "--innodb-log-file-size=32M",
            "--innodb-flush-log-at-trx-commit=2",
            "--innodb-file-per-table=0",
            "--debug-no-sync",
            *(["--user=root"] if os.geteuid() == 0 else []),
        ]
        # The install script does just this, but cannot cope with a space in the path.
        share = next(
            path
            for name in ("mariadb", "mysql")
            if os.path.exists(path := f"/usr/share/{name}/mysql_system_tables.sql")
        )
        with open(share) as tables:
            script = f"use mysql;\n{tables.read()}\nFLUSH PRIVILEGES;\n"
        script += (
            f"GRANT ALL ON *.* TO 'lab'@'127.0.0.1' IDENTIFIED BY '{self.password}' WITH GRANT OPTION;\n"
        )
        subprocess.run(
            [*self._common, "--bootstrap"], input=script, text=True, check=True, capture_output=True
        )

    @property
    def url(self):
        return f"mysql://lab@127.0.0.1:{self.port}"

    def connect(self):
        return pymysql.connect(
            host="127.0.0.1", port=self.port, user="lab", password=self.password, autocommit=True
        )

    def start(self):
        listening = [
            "--bind-address=127.0.0.1",
            f"--port={self.port}",
            "--socket=server.sock",
            "--skip-name-resolve",
        ]
        with open(self.folder / "log", "ab") as log:
            self.process = subprocess.Popen(
                [*self._common, *listening, *self.options], stdout=log, stderr=log
            )
        deadline = time.monotonic() + 120
        while True:
            try:
                self.connect().close()
                return self
            except pymysql.OperationalError:
                if self.process.poll() is not None or time.monotonic() > deadline:
                    self.stop()
                    raise RuntimeError((self.folder / "log").read_text()) from None
                time.sleep(0.05)

    def stop(self, crash=False):
        self.process.kill() if crash else self.process.terminate()
        self.process.wait()

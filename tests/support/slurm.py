"""A real one-node Slurm on loopback, with its own configuration and munge key."""

import getpass
import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

from tests.support.faults import until
from tests.support.mariadb import SEARCH_PATH, free_port

_CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
NodeName=node NodeHostname={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=bats Nodes=node Default=YES MaxTime=INFINITE State=UP
"""


class Slurm:
    programs = {
        name: shutil.which(name, path=SEARCH_PATH) for name in ("munged", "slurmctld", "slurmd", "sinfo")
    }

    def __init__(self):
        self.folder = folder = Path(tempfile.mkdtemp(prefix="batjoint-test-", dir="/tmp"))
        self.configuration, self.daemons = folder / "slurm.conf", []
        folder.chmod(0o755)
        for name in ("state", "spool"):
            (folder / name).mkdir()
        (folder / "munge.key").write_bytes(secrets.token_bytes(64))
        (folder / "munge.key").chmod(0o600)
        host, ports = socket.gethostname().split(".")[0], (free_port(), free_port())
        self.configuration.write_text(
            _CONFIGURATION.format(folder=folder, host=host, ports=ports, user=getpass.getuser())
        )
        self.environment = os.environ | {"SLURM_CONF": str(self.configuration)}

    def start(self):
        files = [f"--{name}-file={self.folder}/munge.{name}" for name in ("key", "pid", "seed")]
        self._launch("munged", "--foreground", f"--socket={self.folder}/munge.socket", *files)
        until((self.folder / "munge.socket").exists, 20)
        self._launch("slurmctld", "-D")
        self._launch("slurmd", "-D", "-N", "node")
        until(lambda: self.ask("sinfo", "--noheader", "--format=%t").strip() == "idle", 60)

    def _launch(self, program, *arguments):
        with open(self.folder / f"{program}.log", "wb") as log:
            command = [self.programs[program], *arguments]
            self.daemons.append(subprocess.Popen(command, env=self.environment, stdout=log, stderr=log))

    def ask(self, *command):
        return subprocess.run(command, env=self.environment, capture_output=True, text=True).stdout

    def stop(self):
        if len(self.daemons) == 3:
            self.ask("scancel", "--partition=bats")
        for daemon in reversed(self.daemons):
            daemon.terminate()
            daemon.wait()
        shutil.rmtree(self.folder, ignore_errors=True)

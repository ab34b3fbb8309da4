"""Workers on a Slurm cluster, as a job array."""

import logging
import shutil
import signal
import subprocess
import time
from pathlib import Path

from batjoint.database import startup
from batjoint.database.registry import schema
from batjoint.errors import InputError, LabError
from batjoint.populate.job_graph import Scope, Survey
from batjoint.populate.processes import raise_terminated
from batjoint.populate.run import Run

LOG_FOLDER = "slurm"
log = logging.getLogger("batjoint")


def work_on_node(folder: Path, scope: Scope) -> int:
    """One task of the array: a worker like any other. The number of jobs that it did."""
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    # Slurm sends this on cancelling and at the time limit. submitit would ignore it until the kill.
    signal.signal(signal.SIGTERM, raise_terminated)
    startup.connect(folder)
    run = Run(scope, workers=1)
    run.finish()
    return run.n_done


def submit(survey: Survey, n_workers: int) -> str | None:
    """Queue up to this many workers for the survey's open jobs. The array's id, or None if there is no work."""
    import submitit

    lab = schema.connection.lab
    if n_workers < 1:
        raise InputError(f"The number of workers must be 1 or more, not {n_workers}.")
    for program in ("sbatch", "srun", "squeue"):
        if not shutil.which(program):
            raise InputError(
                f"--slurm needs Slurm's {program}, which is not on the PATH. Run it on a login node."
            )
    n_free = len(set(survey.open_jobs()) - survey.running)
    if not n_free:
        return None
    if lab.is_embedded:
        log.warning("Only workers on this machine can reach an embedded database. A cluster needs a server.")
    settings = lab.settings.slurm
    executor = submitit.SlurmExecutor(lab.folder / LOG_FOLDER)
    executor.update_parameters(
        job_name="batjoint",
        partition=settings.partition,
        account=settings.account,
        time=settings.time_min,
        mem=f"{max(round(settings.memory_gb * 1024), 1)}M",
        cpus_per_task=1,
        setup=list(settings.setup),
        additional_parameters=dict(settings.options),
        stderr_to_stdout=True,
    )
    n_tasks = min(n_workers, n_free)
    try:
        tasks = executor.map_array(work_on_node, [lab.folder] * n_tasks, [survey.scope] * n_tasks)
    except (submitit.core.utils.FailedJobError, submitit.core.utils.FailedSubmissionError) as error:
        raise LabError(
            f"Slurm refused the workers: {str(error).strip()}\nSee [slurm] in batjoint.toml."
        ) from None
    array = tasks[0].job_id.partition("_")[0]
    log.info(
        "Queued %d workers as Slurm job %s. Their logs go to %s.", n_tasks, array, lab.folder / LOG_FOLDER
    )
    return str(array)


def wait_for(array: str) -> None:
    """Wait until the array has left the queue. Ctrl-C or SIGTERM cancels it."""
    pause_s = 0.5
    try:
        while True:
            # submitit asks sacct, which a cluster without accounting lacks.
            asked = subprocess.run(["squeue", "--noheader", "--jobs", array], capture_output=True, text=True)
            if "Invalid job id" in asked.stderr or not (asked.returncode or asked.stdout.strip()):
                return
            if asked.returncode:
                log.warning("squeue failed, and will be asked again: %s", asked.stderr.strip())
            time.sleep(pause_s)
            pause_s = min(pause_s * 1.1, 30)
    except KeyboardInterrupt:
        subprocess.run(["scancel", array])
        raise

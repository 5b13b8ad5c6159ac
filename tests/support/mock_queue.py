"""`qsub`, `qstat` and `qdel` of PBS (as Torque prints them) or SGE, for a queue in a folder.

A job runs at once on this machine, and gets the submitter's environment only under -V. If the
folder has a file `fails`, no job runs: PBS lists it as C, and SGE puts it in the state Eqw.
"""

import os
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

BANNER = "Welcome to Cluster3\n2 of your 7 projects are active\n"


def install(folder, kind):
    """Writes the three commands into `folder`."""
    for name in ("qsub", "qstat", "qdel"):
        words = shlex.join([sys.executable, "-S", __file__, str(folder), kind, name])
        (folder / name).write_text(f'#!/bin/sh\nexec {words} "$@"\n')
        (folder / name).chmod(0o755)


def qsub(folder, kind):
    script, number = sys.stdin.read(), 500 + len(list(folder.glob("job-*")))
    job = f"{number}.head1" if kind == "pbs" else str(number)
    process = ""
    if not (folder / "fails").exists():
        exports = {"#PBS -V", "#$ -V"} & {*script.splitlines()}
        quiet = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.DEVNULL)
        environment = None if exports else {"PATH": os.defpath}
        process = subprocess.Popen(["bash", "-c", script], env=environment, **quiet).pid
    (folder / f"job-{job}").write_text(str(process))
    print(BANNER + (job if kind == "pbs" else f'Your job {job} ("worker") has been submitted'))


def qstat(folder, kind, *words):
    if not (file := folder / f"job-{words[-1]}").exists():
        sys.exit("qstat: Unknown Job Id" if kind == "pbs" else "Following jobs do not exist:")
    runs = bool(file.read_text())
    if kind == "sge":
        print(f"job_number:                 {words[-1]}")
        if not runs:
            print("error reason    1:          [0:71]: error: can't chdir to /gone")
    elif "-f" in words:
        print(f"Job Id: {words[-1]}\n    job_state = {'R' if runs else 'C'}")
    else:
        print(f"Job ID Name User Time Use S Queue\n{words[-1]} w me 0 {'R' if runs else 'C'} batch")


def qdel(folder, kind, job):
    with open(folder / "cancelled", "a") as log:
        print(job, file=log)
    with suppress(OSError, ValueError):
        os.kill(int((folder / f"job-{job}").read_text()), signal.SIGTERM)


if __name__ == "__main__":
    globals()[sys.argv[3]](Path(sys.argv[1]), sys.argv[2], *sys.argv[4:])

"""Submitting a batch job, asking after it, and cancelling it, by each queue's own commands.

A job is cancelled by its id, so a wrong id could end someone's other work. An id therefore comes
only from the line in which the queue announces it, and never from whatever else a site prints.
"""

import os
import re
import shutil
import subprocess
from contextlib import suppress
from typing import NamedTuple

from pipeline.clusters.queues import SUBMITTERS
from smoothing.errors import Error

_ANSWER_SECONDS = 45
_CANCELLERS = {"slurm": "scancel", "pbs": "qdel", "sge": "qdel", "lsf": "bkill"}

# The lines that announce a job, the surest first.
_ANNOUNCEMENTS = (
    r"Submitted batch job (?P<id>\d+)(?: on cluster (?P<cluster>\S+))?",  # Slurm
    r"Your job(?:-array)? (?P<id>\d+)\S* \(.*\) has been submitted",  # SGE
    r"Job <(?P<id>\d+)> is submitted to ",  # LSF
    r"^(?P<id>\d+(?:\[\])?\.(?=\S*[A-Za-z])[\w.@:-]+)$",  # PBS, with the name of its server
    r"^(?P<id>\d+)(?:;(?P<cluster>\S+))?\Z",  # an id alone, as from sbatch --parsable
)
_GONE = ("invalid job id", "unknown job", "has finished", "do not exist", "not found")
_ENDED = {
    "slurm": {"BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL"}
    | {"OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"},
    "lsf": {"DONE", "EXIT"},
    "pbs": {"C", "F", "X"},  # Torque lists a job as C for some minutes after its end
}
_PBS_WORDS = {"E": "exiting", "H": "held", "Q": "queued", "R": "running", "W": "waiting"}


class JobState(NamedTuple):
    description: str  # in the queue's own words, with any reason for waiting
    has_ended: bool = False
    fault: str = ""  # why the queue could not start the job


class BatchJob(NamedTuple):
    kind: str
    id: str
    cluster: str | None = None  # set if Slurm sent the job to another cluster, with its own ids

    @property
    def number(self) -> str:
        return re.split(r"\D", self.id)[0]

    def state(self) -> JobState:
        query = {
            "slurm": ["squeue", *self._where, "--noheader", "--format=%T (%r)", "--jobs"],
            "lsf": ["bjobs", "-noheader", "-o", "stat pend_reason"],
            "pbs": ["qstat", "-f"],
            "sge": ["qstat", "-j"],
        }[self.kind]
        try:
            done = _call([*query, self.id])
        except (OSError, subprocess.TimeoutExpired):
            return JobState("unknown")
        if done.returncode:  # for a job that is gone, or because the queue is out of reach
            is_gone = any(words in done.stderr.lower() for words in _GONE)
            return JobState("ended", has_ended=True) if is_gone else JobState("unknown")
        return _state_in(done.stdout.strip(), self.kind)

    def cancel(self) -> None:
        """Cancel the job, which may have ended already."""
        with suppress(OSError, subprocess.TimeoutExpired):
            _call([_CANCELLERS[self.kind], *self._where, self.id])

    @property
    def _where(self) -> list[str]:
        return [f"--clusters={self.cluster}"] if self.cluster else []


def installed_queue() -> str:
    """Return the kind of queue whose commands are on PATH, or Slurm if there is none."""
    kind = next((kind for kind, program in SUBMITTERS.items() if shutil.which(program)), "slurm")
    is_sge = kind == "pbs" and ("SGE_ROOT" in os.environ or shutil.which("qconf"))
    return "sge" if is_sge else kind


def require_queue(kind: str) -> None:
    if not shutil.which(SUBMITTERS[kind]):
        raise Error(
            f"{SUBMITTERS[kind]} is not on PATH, so {kind} jobs cannot be submitted from here.\n"
            "Run this on the cluster's login node, or leave out the cluster profile."
        )


def submit_script(kind: str, script: str) -> BatchJob:
    """Submit the script on standard input, from which all four queues can read one."""
    require_queue(kind)
    try:
        done = _call([SUBMITTERS[kind]], script)
    except subprocess.TimeoutExpired:
        raise Error(f"{SUBMITTERS[kind]} gave no answer in {_ANSWER_SECONDS} seconds.") from None
    answer = "\n".join(filter(None, (done.stdout.strip(), done.stderr.strip())))
    if done.returncode:
        raise Error(
            f"the queue refused the job:\n{answer}\nCheck the [cluster] table of the profile."
        )
    if not (job := _announced(done.stdout, kind)):
        raise Error(
            f"the answer of {SUBMITTERS[kind]} has no clear job id:\n{answer}\n"
            "If it has queued a job even so, cancel that yourself."
        )
    return job


def _announced(answer: str, kind: str) -> BatchJob | None:
    lines = "\n".join(line.strip() for line in answer.strip().splitlines())
    for pattern in _ANNOUNCEMENTS:
        matches = re.finditer(pattern, lines, re.MULTILINE)
        if jobs := {BatchJob(kind, **match.groupdict()) for match in matches}:
            return jobs.pop() if len(jobs) == 1 else None
    return None


def _state_in(answer: str, kind: str) -> JobState:
    answer = re.sub(r"\ACLUSTER: .*\n?", "", answer)  # squeue's heading for another cluster
    if not answer:
        return JobState("ended", has_ended=True)
    if kind == "sge":
        # A job in the state Eqw has an error reason, and stays listed until it is deleted.
        fault = re.search(r"^error reason +\d+: *(.*)", answer, re.MULTILINE)
        return JobState("Eqw", True, fault[1]) if fault else JobState("queued or running")
    if kind == "pbs":
        letter = found[1] if (found := re.search(r"job_state = (\w)", answer)) else "unknown"
        return JobState(_PBS_WORDS.get(letter, letter), letter in _ENDED[kind])
    return JobState(answer, answer.split()[0] in _ENDED[kind])


def _call(command: list[str], text: str = "") -> "subprocess.CompletedProcess[str]":
    return subprocess.run(
        command,
        input=text,
        capture_output=True,
        text=True,
        errors="surrogateescape",
        timeout=_ANSWER_SECONDS,
    )

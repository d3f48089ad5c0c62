"""Runs one workload in one mode, and summarises repeated runs."""
import hashlib
import math
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Optional, Sequence

from harness import CTL, KIB, MIB
from harness.cgroup import Cgroup
from harness.daemon import Daemon
from harness.workloads import Workloads

# Student's t for a 90% confidence interval, as in the paper, by degrees of freedom.
T90 = [6.314, 2.920, 2.353, 2.132, 2.015, 1.943, 1.895, 1.860, 1.833, 1.812]


@dataclass(frozen=True)
class Mode:
    name: str
    policy: Optional[str] = None  # None runs stock libgc
    variables: dict[str, object] = field(default_factory=dict)


STOCK = Mode("stock")
DIVISORS = [Mode(f"divisor {n}", None, {"GC_FREE_SPACE_DIVISOR": n}) for n in (1, 2, 4, 8, 16)]
PAPER = Mode("paper", "paper")
ADAPTIVE = Mode("adaptive", "adaptive")


@dataclass
class Run:
    finished: bool
    seconds: float
    collections: int
    pause_total_ms: float
    pause_max_ms: float
    peak_bytes: int
    minor_faults: int
    major_faults: int
    digest: str
    user_seconds: float
    cpu_seconds: float  # user and system time, of all its threads


@dataclass
class Table:
    title: str
    rows: list[dict[str, Any]]
    verdicts: list[str] = field(default_factory=list)


@dataclass
class Bench:
    workloads: Workloads
    daemon: Daemon
    names: list[str]
    rounds: int
    heap_names: list[str] = field(default_factory=list)
    harm_names: list[str] = field(default_factory=list)
    variants: list[str] = field(default_factory=list)
    target_names: list[str] = field(default_factory=list)
    digests: dict[str, str] = field(default_factory=dict)
    minimum_heaps: dict[tuple[str, float], tuple[float, int]] = field(default_factory=dict)


class Job:
    """A workload under way. If `logged`, libgc's own log gives the collections in every mode alike."""

    def __init__(self, bench: Bench, name: str, mode: Mode, cgroup: Optional[Cgroup] = None,
                 daemon: Optional[Daemon] = None, logged: bool = True) -> None:
        command = bench.workloads.command(name)
        if mode.policy:
            command = [CTL, "run", f"--policy={mode.policy}", "--", *command]
        self.bench, self.name = bench, name
        self.log = tempfile.NamedTemporaryFile()
        self.output = tempfile.TemporaryFile()
        logging = {"GC_PRINT_STATS": 1, "GC_LOG_FILE": self.log.name} if logged else {}
        environment = (daemon or bench.daemon).environment(
            **logging, **bench.workloads.variables, **mode.variables)
        self.start = time.monotonic()
        self.process = subprocess.Popen(
            command, cwd=bench.workloads.directory, env=environment, stdout=self.output,
            stderr=subprocess.DEVNULL, preexec_fn=cgroup.enter if cgroup else None)

    def finish(self) -> Run:
        _, status, usage = os.wait4(self.process.pid, 0)
        seconds = time.monotonic() - self.start
        self.process.returncode = os.waitstatus_to_exitcode(status)
        pauses = [int(ms) + int(ns) / 1e6 for ms, ns in re.findall(
            r"Complete collection took (\d+) ms (\d+) ns", Path(self.log.name).read_text())]
        self.output.seek(0)
        digest = hashlib.sha256(self.output.read()).hexdigest()
        if status == 0 and self.bench.digests.setdefault(self.name, digest) != digest:
            sys.exit(f"{self.name} printed something else than in its first run")
        return Run(status == 0, seconds, len(pauses), sum(pauses), max(pauses, default=0),
                   usage.ru_maxrss * KIB, usage.ru_minflt, usage.ru_majflt, digest,
                   usage.ru_utime, usage.ru_utime + usage.ru_stime)


def progress(text: str) -> None:
    print(f"[{time.strftime('%T')}] {text}", file=sys.stderr, flush=True)


def run_once(bench: Bench, name: str, mode: Mode, limit: Optional[int] = None) -> Run:
    if limit:
        with Cgroup(limit) as cgroup:
            run = Job(bench, name, mode, cgroup).finish()
    else:
        run = Job(bench, name, mode).finish()
    progress(f"{name}, {mode.name}" + (f", {limit // MIB} MiB" if limit else "") +
             (f": {run.seconds:.2f} s" if run.finished else ": did not finish"))
    return run


def interval(values: Sequence[float]) -> float:
    """Half the width of the 90% confidence interval of the mean."""
    if len(values) < 2:
        return math.nan
    return T90[min(len(values) - 2, len(T90) - 1)] * statistics.stdev(values) / math.sqrt(len(values))


def ratio(runs: Sequence[Run], baseline: Sequence[Run]) -> dict[str, float]:
    """The median and the extremes of the time ratios, round by round."""
    ratios = [run.seconds / base.seconds for run, base in zip(runs, baseline)]
    return {"ratio": statistics.median(ratios), "lowest": min(ratios), "highest": max(ratios)}


def columns(runs: Sequence[Run]) -> dict[str, Any]:
    """The paper's columns."""
    def mean(key: str) -> float:
        return statistics.fmean(getattr(run, key) for run in runs)

    return {
        "seconds": mean("seconds"), "±90%": interval([run.seconds for run in runs]),
        "collections": round(mean("collections")), "pauses ms": round(mean("pause_total_ms")),
        "longest ms": round(max(run.pause_max_ms for run in runs)),
        "peak MiB": round(max(run.peak_bytes for run in runs) / MIB),
        "minor faults": round(mean("minor_faults")), "major faults": round(mean("major_faults")),
    }


def summary(mode: str, runs: Sequence[Run], baseline: Sequence[Run]) -> dict[str, Any]:
    return {"mode": mode} | columns(runs) | ratio(runs, baseline)


def verdict(met: bool, text: str) -> str:
    return f"{'met' if met else 'MISSED'}: {text}"

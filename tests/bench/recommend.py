"""Checks the limits that `run --summary` recommends against the least at which programs finish."""
import json
import math
import os
import resource
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Iterator, Optional

import runtimes_speed
from harness import CTL, MIB, Unavailable, program
from harness.cgroup import Cgroup
from harness.workloads import Workloads
from measure import Bench, Table, progress, verdict

WITHIN_TARGET = 1.3
FAST_PERCENT = 5
# A run finishes if it exits with status 0, and prints the same, in this many times the CPU time that it
# takes with ample memory. CPU time, unlike the clock, does not depend on what else the machine does.
PATIENCE = 8
# The search lowers the thorough limit by the target's factor until the program fails. If that misses the
# target, it then bisects this often.
BISECTIONS = 1

LIBGC = ["guile-compile", "guile-steady", "ecl-table", "neko-trees", "w3m-page", "asy-paths", "asy-cuts"]
REPLACED = ["neko-trees", "w3m-page"]
EMBEDDED = ["splay", "lru-cache"]


@dataclass(frozen=True)
class Program:
    name: str
    command: list[str]
    variables: dict[str, str]
    directory: Path


@dataclass(frozen=True)
class Run:
    output: Optional[bytes]  # None if it failed
    cpu_seconds: float
    summary: dict[str, Any]


def programs(bench: Bench) -> Iterator[Program]:
    short = Workloads(bench.workloads.directory / "shortened", shortened=True)
    for names, suffix, collector in (LIBGC, "", "libgc"), (REPLACED, " on sticky", "sticky"):
        for name in names:
            try:
                yield Program(name + suffix, short.command(name),
                              short.variables | {"GCADVISOR_COLLECTOR": collector}, short.directory)
            except Unavailable as reason:
                progress(f"{name} is skipped, because {reason}")
    for name in EMBEDDED:
        yield Program(name, [program(f"bench/{name}"), "1"], {}, short.directory)
    for name, workload in runtimes_speed.workloads(bench):
        yield Program(name, workload.command, workload.variables, bench.workloads.directory)


def run(bench: Bench, subject: Program, limit: Optional[int], cpu_seconds: Optional[int] = None,
        thorough: bool = False) -> Run:
    with Cgroup(limit) as cgroup, tempfile.NamedTemporaryFile() as file, tempfile.TemporaryFile() as output:
        def prepare() -> None:
            cgroup.enter()
            if cpu_seconds:
                resource.setrlimit(resource.RLIMIT_CPU, (cpu_seconds, cpu_seconds))

        process = subprocess.Popen(
            [CTL, "run", f"--summary={file.name}", *["--thorough"] * thorough, "--", *subject.command],
            cwd=subject.directory, env=bench.daemon.environment(**subject.variables),
            stdin=subprocess.DEVNULL, stdout=output, stderr=subprocess.DEVNULL, preexec_fn=prepare)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        seconds = usage.ru_utime + usage.ru_stime
        progress(f"{subject.name}, {limit // MIB if limit else 'no'} MiB: {seconds:.1f} s of CPU time"
                 + (", did not finish" if process.returncode else ""))
        output.seek(0)
        if process.returncode:
            return Run(None, seconds, {})
        return Run(output.read(), seconds, json.loads(Path(file.name).read_text()))


def check(bench: Bench, subject: Program) -> dict[str, Any]:
    ample, thorough = run(bench, subject, None), run(bench, subject, None, thorough=True)
    if ample.output is None:
        raise Unavailable(f"{subject.name} fails with ample memory")
    if thorough.output != ample.output:
        raise RuntimeError(f"{subject.name} fails with --thorough")
    least, likely, fast = (ample.summary[f"{kind}_limit_bytes"] for kind in ("least", "likely", "fast"))
    measured = thorough.summary["least_limit_bytes"]

    def limited(limit: float) -> Run:
        return run(bench, subject, int(limit), math.ceil(PATIENCE * ample.cpu_seconds))

    def is_enough(limit: float) -> bool:
        return limited(limit).output == ample.output

    enough = {limit: is_enough(limit) for limit in {least, likely, measured}}
    finished = enough[least] and enough[measured]
    # The true least lies above `fails`, and is at most `finishes`.
    start = measured if enough[measured] else least
    finishes, fails = float(start), start / WITHIN_TARGET
    while finished and is_enough(fails):
        finishes, fails = fails, fails / WITHIN_TARGET
    for _ in range(BISECTIONS if finishes < start else 0):
        middle = math.sqrt(finishes * fails)
        finishes, fails = (middle, fails) if is_enough(middle) else (finishes, middle)
    return {"workload": subject.name, "peak MiB": ample.summary["peak_resident_bytes"] // MIB,
            "least MiB": least // MIB, "thorough MiB": measured // MIB, "finished": finished,
            "thorough time": round(thorough.cpu_seconds / ample.cpu_seconds, 1),
            "likely MiB": likely // MIB, "likely finished": enough[likely],
            "true least MiB": f"{fails / MIB:.0f}-{finishes / MIB:.0f}" if finished else "more",
            "ratio below": round(least / fails, 3) if finished else math.nan,
            "thorough ratio below": round(measured / fails, 3) if finished else math.nan,
            "fast MiB": fast // MIB, "expected %": ample.summary["fast_limit_collection_percent"],
            "measured %": limited(fast).summary.get("collection_percent", math.nan)}


def recommend(bench: Bench) -> Table:
    table = Table("The limits from a run with ample memory, beside the least at which each program finishes",
                  [check(bench, subject) for subject in programs(bench)])
    unfinished = sum(not row["finished"] for row in table.rows)
    loose = sum(row["ratio below"] > WITHIN_TARGET for row in table.rows)
    still_loose = sum(row["thorough ratio below"] > WITHIN_TARGET for row in table.rows)
    promised = [row for row in table.rows if (row["expected %"] or 0) <= FAST_PERCENT]
    slow = sum(not row["measured %"] <= FAST_PERCENT for row in promised)
    table.verdicts = [
        verdict(unfinished == 0, f"{unfinished} programs did not finish at a safe limit (target 0)"),
        verdict(loose == 0, f"{loose} of {len(table.rows)} are not within {WITHIN_TARGET} of the true least"),
        verdict(still_loose == 0, f"{still_loose} are not with --thorough"),
        verdict(slow == 0, f"{slow} of the {len(promised)} that were to collect for under {FAST_PERCENT}% of "
                           "the time took longer")]
    return table

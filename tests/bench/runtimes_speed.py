"""Java, Node and Go: their time under advice, with memory to spare and alone under a limit."""
import contextlib
import functools
import hashlib
import math
import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass
from typing import Any, Callable, Iterator, Optional

from harness import CTL, KIB, MIB, Unavailable
from harness.cgroup import Cgroup
from harness.runtimes import Workload, go, jvm, node
from measure import Bench, Table, progress, verdict

MEAN_TARGET, WORST_TARGET, BY_HAND_TARGET = 0.75, 1.05, 1.15
# A heap that thrashes may never end, and counts as not finishing.
TIMEOUT_SECONDS = 20
# What an operator with memory to spare would set. It shows how much a larger heap can gain at all.
GENEROUS = {"JAVA_TOOL_OPTIONS": "-Xms2g -Xmn1g -XX:+UseTransparentHugePages",
            "NODE_OPTIONS": "--max-semi-space-size=128", "GOGC": "400"}


@dataclass(frozen=True)
class Run:
    seconds: float  # infinite if it did not finish
    peak_bytes: int


def workloads(bench: Bench) -> Iterator[tuple[str, Workload]]:
    """Those of each runtime's default variant, or of the variants that --variant names."""
    for module in (jvm, node, go):
        runtime = module.__name__.rsplit(".", 1)[1]
        chosen = [variant for variant in module.VARIANTS if f"{runtime}:{variant}" in bench.variants]
        for variant in chosen if bench.variants else module.VARIANTS[:1]:
            directory = bench.workloads.directory / f"{runtime}-{variant}"
            directory.mkdir(exist_ok=True)
            try:
                for name, workload in module.workloads(directory, variant).items():
                    yield f"{name} ({variant})" if bench.variants else name, workload
            except Unavailable as reason:
                progress(f"{runtime}:{variant} is skipped, because {reason}")


def run(bench: Bench, name: str, workload: Workload, limit_mib: Optional[int], advised: bool,
        variables: dict[str, str]) -> Run:
    command = [CTL, "run", "--", *workload.command] if advised else workload.stock_command or workload.command
    with contextlib.ExitStack() as stack:
        output = stack.enter_context(tempfile.TemporaryFile())
        cgroup = stack.enter_context(Cgroup(limit_mib * MIB)) if limit_mib else None
        start = time.monotonic()
        process = subprocess.Popen(
            command, cwd=bench.workloads.directory, stdin=subprocess.DEVNULL, stdout=output,
            env=bench.daemon.environment(**workload.variables | variables), stderr=subprocess.DEVNULL,
            preexec_fn=cgroup.enter if cgroup else None)
        timer = threading.Timer(TIMEOUT_SECONDS, process.kill)
        timer.start()
        _, status, usage = os.wait4(process.pid, 0)
        seconds = math.inf if status else time.monotonic() - start
        process.returncode = status
        timer.cancel()
        output.seek(0)
        digest = hashlib.sha256(output.read()).hexdigest()
    if status == 0 and bench.digests.setdefault(name, digest) != digest:
        sys.exit(f"{name} printed something else than in its first run")
    progress(f"{name}, {'advised' if advised else 'stock'}, {limit_mib} MiB, {variables}: {seconds:.2f} s")
    return Run(seconds, usage.ru_maxrss * KIB)


def alternate(bench: Bench, once: Callable[[bool, dict[str, str]], Run],
              cases: dict[str, tuple[bool, dict[str, str]]]) -> dict[str, list[Run]]:
    """A case says whether it is advised, and gives its variables."""
    runs: dict[str, list[Run]] = {case: [] for case in cases}
    for number in range(bench.rounds):
        for case in list(cases)[::-1 if number % 2 else 1]:
            runs[case].append(once(*cases[case]))
    return runs


def ratios(runs: list[Run], baseline: list[Run]) -> list[float]:
    """A round in which the baseline did not finish has no ratio."""
    return [ours.seconds / base.seconds for ours, base in zip(runs, baseline)
            if base.seconds < math.inf] or [math.nan]


def spread(values: list[float]) -> str:
    return f"{min(values):.2f}-{max(values):.2f}"


def spare(bench: Bench) -> Table:
    table = Table("Java, Node and Go with memory to spare: time over the defaults'", [])
    for name, workload in workloads(bench):
        runs = alternate(bench, functools.partial(run, bench, name, workload, None),
                         {"stock": (False, {}), "advised": (True, {}), "by hand": (False, GENEROUS)})
        each = ratios(runs["advised"], runs["stock"])
        table.rows.append({
            "workload": name, "stock seconds": statistics.median(one.seconds for one in runs["stock"]),
            "ratio": statistics.median(each), "spread": spread(each),
            "by hand": statistics.median(ratios(runs["by hand"], runs["stock"])),
            "stock peak MiB": max(one.peak_bytes for one in runs["stock"]) // MIB,
            "peak MiB": max(one.peak_bytes for one in runs["advised"]) // MIB})
    if not table.rows:
        raise Unavailable("none of the runtimes is installed")
    medians = [row["ratio"] for row in table.rows]
    mean, worst = statistics.geometric_mean(medians), max(medians)
    table.verdicts = [verdict(mean <= MEAN_TARGET, f"mean {mean:.2f} (target {MEAN_TARGET})"),
                      verdict(worst <= WORST_TARGET, f"worst {worst:.2f} (target {WORST_TARGET})")]
    return table


def beside_hand_settings(bench: Bench, name: str, workload: Workload) -> dict[str, Any]:
    """One run of each hand setting picks the best. That run is not counted, as it is a lucky one."""
    limited = functools.partial(run, bench, name, workload, workload.limit_mib)
    settings: list[dict[str, str]] = [{}, *workload.by_hand]
    trials = [(limited(False, setting).seconds, setting) for setting in settings]
    best_seconds, best = min(trials, key=lambda trial: trial[0])
    runs = alternate(bench, limited, {"advised": (True, {}), "by hand": (False, best),
                                      "whole pool": (True, {"GCADVISOR_SURPLUS": "100%"})})
    each = ratios(runs["advised"], runs["by hand"])
    return {"workload": name, "limit MiB": workload.limit_mib, "defaults": trials[0][0] / best_seconds,
            "advised": statistics.median(each), "spread": spread(each),
            "SURPLUS=100%": statistics.median(ratios(runs["whole pool"], runs["by hand"])),
            "unfinished": sum(one.seconds == math.inf for one in runs["advised"]),
            "best setting": " ".join(f"{key}={value}" for key, value in best.items()) or "the defaults"}


def limited(bench: Bench) -> Table:
    table = Table("Java, Node and Go alone under a limit: time over the best hand setting's",
                  [beside_hand_settings(bench, *named) for named in workloads(bench)])
    if not table.rows:
        raise Unavailable("none of the runtimes is installed")
    unfinished = sum(row["unfinished"] for row in table.rows)
    worst = max((row["advised"] for row in table.rows if not math.isnan(row["advised"])), default=math.nan)
    table.verdicts = [verdict(unfinished == 0, f"{unfinished} advised runs did not finish (target 0)"),
                      verdict(worst <= BY_HAND_TARGET, f"worst {worst:.2f} (target {BY_HAND_TARGET})")]
    return table

"""Unmodified programs on stock libgc, under the adapter, and with --collector=auto."""
import math
import re
import shutil
import statistics
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Optional

from harness import MIB, clean_environment
from harness.cgroup import Cgroup
from harness.workloads import REPRESENTATIVE
from measure import STOCK, Bench, Job, Mode, Run, Table, progress, verdict

ADAPTER = Mode("adapter", "adaptive")
AUTO = Mode("auto", "adaptive", {"GCADVISOR_COLLECTOR": "auto"})
TIGHT = Mode("auto in stock's peak", "adaptive", AUTO.variables)
MODES = [ADAPTER, STOCK, AUTO, TIGHT]

MEAN_TARGET, WORST_TARGET, TIGHT_MEAN_TARGET = 0.60, 1.00, 0.80

# Thousands of samples for each run, at a rate that is in step with no timer.
SAMPLES_PER_SECOND = 1999

Row = dict[str, Any]


@dataclass
class Trial:
    run: Run
    charged_bytes: int  # the cgroup's peak, which leaves out the files that were already cached
    collector: str


def trial(bench: Bench, name: str, mode: Mode, limit: Optional[int] = None) -> Trial:
    with Cgroup(limit) as cgroup:
        job = Job(bench, name, mode, cgroup, logged=False)
        run = job.finish()
        charged_bytes = cgroup.peak()
    progress(f"{name}, {mode.name}: " + (f"{run.seconds:.2f} s" if run.finished else "did not finish"))
    if "GCADVISOR_COLLECTOR" not in mode.variables:
        return Trial(run, charged_bytes, "libgc")
    chosen = [entry["collector"] for entry in bench.daemon.decisions(job.process.pid)
              if entry["action"] == "start"]
    return Trial(run, charged_bytes, chosen[-1] if chosen else "unknown")


def share_in_libgc(bench: Bench, name: str) -> float:
    """The part of a stock run's user time that perf finds in libgc; NaN if perf cannot tell."""
    if not shutil.which("perf"):
        return math.nan
    with tempfile.TemporaryDirectory() as directory:
        samples = Path(directory, "perf.data")
        recorded = subprocess.run(
            ["perf", "record", "--no-buildid-cache", "-e", "cpu-clock:u", "-F", str(SAMPLES_PER_SECOND),
             "-o", samples, "--", *bench.workloads.command(name)], capture_output=True,
            cwd=bench.workloads.directory, env=clean_environment(**bench.workloads.variables))
        listing = subprocess.run(["perf", "script", "-F", "ip,dso", "-i", samples], capture_output=True,
                                 text=True).stdout.splitlines()
    if recorded.returncode or not listing:
        return math.nan
    return sum(bool(re.search(r"/libgc\.so", line)) for line in listing) / len(listing)


def spread(label: str, ratios: list[float]) -> Row:
    ratios = ratios or [math.nan]
    return {f"{label}ratio": statistics.median(ratios), f"{label}lowest": min(ratios),
            f"{label}highest": max(ratios)}


def summarise(trials: list[Trial], stock: list[Trial]) -> Row:
    pairs = [(ours.run, theirs.run) for ours, theirs in zip(trials, stock) if ours.run.finished]
    return {"collector": "/".join(sorted({one.collector for one in trials})),
            "seconds": statistics.median([ours.seconds for ours, _ in pairs] or [math.nan]),
            **spread("", [ours.seconds / theirs.seconds for ours, theirs in pairs]),
            **spread("CPU ", [ours.cpu_seconds / theirs.cpu_seconds for ours, theirs in pairs]),
            "peak MiB": round(max(one.run.peak_bytes for one in trials) / MIB),
            "charged MiB": round(max(one.charged_bytes for one in trials) / MIB),
            "failed": len(trials) - len(pairs)}


def floor(stock: list[Trial], share: float) -> Row:
    """Stock's CPU time outside libgc, and the kernel's part of that, both over its wall time."""
    runs = [one.run for one in stock]
    return {"floor": statistics.median((run.cpu_seconds - share * run.user_seconds) / run.seconds
                                       for run in runs),
            "in kernel": statistics.median((run.cpu_seconds - run.user_seconds) / run.seconds
                                           for run in runs)}


def measure(bench: Bench, name: str) -> list[Row]:
    # The first run reads the program's files, which its cgroup would be charged for.
    trial(bench, name, STOCK)
    share = share_in_libgc(bench, name)
    limit = trial(bench, name, STOCK).charged_bytes
    trials: dict[str, list[Trial]] = {mode.name: [] for mode in MODES}
    for number in range(bench.rounds):
        for mode in MODES[::-1] if number % 2 else MODES:
            trials[mode.name].append(trial(bench, name, mode, limit if mode is TIGHT else None))
    stock = trials[STOCK.name]
    assert all(one.run.finished for one in stock), f"{name} failed on stock libgc"
    return [{"workload": name, "mode": mode.name, **summarise(trials[mode.name], stock),
             **floor(stock, share)} for mode in (STOCK, ADAPTER, AUTO, TIGHT)]


def verdicts(rows: list[Row]) -> list[str]:
    def column(mode: Mode, key: str) -> list[Any]:
        return [row[key] for row in rows if row["mode"] == mode.name]

    def mean(mode: Mode, key: str = "ratio") -> float:
        return statistics.geometric_mean(column(mode, key))

    def judge(mode: Mode, figure: float, target: float, words: str) -> str:
        failed = sum(column(mode, "failed"))
        return verdict(figure <= target and not failed, f"{mode.name}: {words} {figure:.2f} of stock's time "
                       f"(target {target:.2f})" + (f", and {failed} runs failed" if failed else ""))

    return [judge(AUTO, mean(AUTO), MEAN_TARGET, "geometric mean"),
            judge(AUTO, max(column(AUTO, "ratio")), WORST_TARGET, "at worst"),
            judge(TIGHT, mean(TIGHT), TIGHT_MEAN_TARGET, "geometric mean"),
            *(f"{mode.name}: {mean(mode):.2f} of stock's wall time, {mean(mode, 'CPU ratio'):.2f} of its CPU"
              for mode in (ADAPTER, AUTO, TIGHT)),
            "the floor needs a perf that works" if math.isnan(mean(STOCK, "floor")) else
            f"the floor is {mean(STOCK, 'floor'):.2f}: stock's CPU time, less the share of its user time "
            "that perf finds in libgc, over its wall time"]


def replacement(bench: Bench) -> Table:
    names = [name for name in bench.names if name in REPRESENTATIVE] or bench.names
    rows = [row for name in names for row in measure(bench, name)]
    return Table("Unmodified programs with --collector=auto", rows, verdicts(rows))

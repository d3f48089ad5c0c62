"""The collectors behind heap.h, beside libgc and beside each other."""
import bisect
import functools
import itertools
import math
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Optional, Sequence

from harness import KIB, MIB, program
from harness.heaps import BELTWAYS
from measure import Bench, Table, progress, verdict

BELTWAY = "beltway:25.25.100"
SWEEP_FACTORS = [1.0, 1.25, 1.5, 2.0, 3.0]
TIGHT_FACTORS = [1.0, 1.1, 1.25, 1.5]
WINDOWS_MS = [10, 20, 50, 100, 200, 500]

# Finding a minimum heap takes many slow runs, so `tight-heaps` uses this much of each input.
TIGHT_SCALE = 0.25

# A run that takes this many times as long as Appel's with no cap is thrashing, and is ended.
PATIENCE = 8

checksums: dict[tuple[str, float], bytes] = {}


@dataclass
class Trial:
    seconds: float  # NaN if it did not finish
    peak_bytes: int
    copied_bytes: int
    largest_bytes: int  # the most that survived one collection
    pauses: list[tuple[float, float]]  # start and length, in seconds from the start of the run
    most_copied_bytes: int  # by one collection


def trial(bench: Bench, name: str, collector: Optional[str], cap: Optional[float] = None,
          scale: float = 1, patience: int = 0, profile: str = "", threads: int = 1) -> Trial:
    """With no collector, on libgc."""
    with tempfile.NamedTemporaryFile() as log:
        environment = bench.daemon.environment(BENCH_PAUSES=log.name, GCADVISOR_COLLECTOR=collector or "",
                                               GCADVISOR_HEAP_LIMIT=int(cap) if cap else "",
                                               GCADVISOR_PROFILE=profile, BENCH_THREADS=threads)
        start = time.monotonic()
        with subprocess.Popen([program(f"bench/{name}{'' if collector else '-libgc'}"), str(scale)],
                              env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
                              preexec_fn=lambda: signal.alarm(patience)) as process:
            _, status, usage = os.wait4(process.pid, 0)
            seconds = time.monotonic() - start if status == 0 else math.nan
            process.returncode = os.waitstatus_to_exitcode(status)
            assert process.stdout and process.stderr
            output, errors = process.stdout.read(), process.stderr.read()
        lines = [] if status else Path(log.name).read_text().splitlines()
    if status and process.returncode != -signal.SIGALRM and b"out of memory" not in errors:
        sys.exit(f"{name} failed on {collector}: {process.returncode} {errors!r}")
    if status == 0 and checksums.setdefault((name, scale), output) != output:
        sys.exit(f"{name} printed another checksum on {collector}")
    progress(f"{name}, {collector or 'libgc'}" + (f", {cap / MIB:.0f} MiB" if cap else "") +
             (": did not finish" if status else f": {seconds:.2f} s"))
    events = [[int(word) for word in line.split()] for line in lines]
    return Trial(seconds, usage.ru_maxrss * KIB, sum(event[2] for event in events),
                 max((event[3] for event in events), default=0),
                 [(event[0] / 1e9 - start, event[1] / 1e9) for event in events],
                 max((event[2] for event in events), default=0))


def utilisation(run: Trial, window: float) -> float:
    """The least part of any such window in which the program ran (Cheng and Blelloch's MMU)."""
    starts = [start for start, _ in run.pauses]
    before = [0.0, *itertools.accumulate(length for _, length in run.pauses)]

    def paused_until(moment: float) -> float:
        last = bisect.bisect_right(starts, moment) - 1
        return 0 if last < 0 else before[last] + min(moment - starts[last], run.pauses[last][1])

    # The worst window can always be slid until it begins with a pause.
    worst = max((paused_until(start + window) - paused_until(start) for start in starts), default=0)
    return max(0, 1 - worst / window)


def columns(runs: Sequence[Trial]) -> dict[str, Any]:
    def middle(values: Sequence[float]) -> float:
        return math.nan if any(math.isnan(run.seconds) for run in runs) else statistics.median(values)

    return {"seconds": middle([run.seconds for run in runs]),
            "peak MiB": middle([run.peak_bytes / MIB for run in runs]),
            "copied MiB": middle([run.copied_bytes / MIB for run in runs]),
            "largest MiB": middle([run.largest_bytes / MIB for run in runs]),
            "most copied MiB": middle([run.most_copied_bytes / MIB for run in runs]),
            "collections": middle([len(run.pauses) for run in runs]),
            "paused": middle([sum(p[1] for p in run.pauses) / run.seconds for run in runs]),
            "longest ms": middle([1000 * max((p[1] for p in run.pauses), default=0) for run in runs]),
            **{f"MMU {ms} ms": middle([utilisation(run, ms / 1000) for run in runs]) for ms in WINDOWS_MS}}


def against(runs: Sequence[Trial], baseline: Sequence[Trial]) -> dict[str, float]:
    ratios = [run.seconds / base.seconds for run, base in zip(runs, baseline)]
    if any(map(math.isnan, ratios)):
        ratios = [math.nan]
    return {"ratio": statistics.median(ratios), "lowest": min(ratios), "highest": max(ratios)}


def alternate(bench: Bench, name: str, collectors: Sequence[Optional[str]], cap: float,
              patience: int = 0, scale: float = 1, profile: str = "") -> dict[Optional[str], list[Trial]]:
    runs: dict[Optional[str], list[Trial]] = {collector: [] for collector in collectors}
    for number in range(bench.rounds):
        for collector in collectors[::-1] if number % 2 else collectors:
            earlier = runs[collector]
            limit = cap if collector else None
            earlier.append(earlier[0] if earlier and math.isnan(earlier[0].seconds) else
                           trial(bench, name, collector, limit, scale, patience, profile))
    return runs


def mean_ratio(rows: Sequence[dict[str, Any]]) -> float:
    """NaN if any run did not finish."""
    return math.exp(statistics.fmean(math.log(row["ratio"]) for row in rows))


def beside_libgc(bench: Bench) -> Table:
    table = Table("Each Beltway collector, capped at 1.5 times libgc's peak RSS", [])
    for name in bench.heap_names:
        stock = trial(bench, name, None)
        runs = alternate(bench, name, [None, *BELTWAYS], 1.5 * stock.peak_bytes,
                         math.ceil(PATIENCE * stock.seconds))
        table.rows += [{"workload": name, "mode": collector or "stock", **columns(found),
                        **against(found, runs[None])} for collector, found in runs.items()]
    means = {name: mean_ratio([row for row in table.rows if row["mode"] == name]) for name in BELTWAYS}
    table.verdicts = [", ".join(f"{name} {mean:.2f}" for name, mean in means.items())]
    return table


def minimum_heap(bench: Bench, name: str, scale: float) -> tuple[float, int]:
    """The least cap at which Appel finishes, within 3%; and the patience that it was given."""
    if (name, scale) not in bench.minimum_heaps:
        free = trial(bench, name, "appel", scale=scale)
        patience = math.ceil(PATIENCE * free.seconds)
        low, high = float(MIB), 1.5 * free.peak_bytes
        while high > 1.03 * low:
            middle = math.sqrt(low * high)
            failed = math.isnan(trial(bench, name, "appel", middle, scale, patience).seconds)
            low, high = (middle, high) if failed else (low, middle)
        bench.minimum_heaps[name, scale] = high, 2 * patience
    return bench.minimum_heaps[name, scale]


def over_heaps(bench: Bench, title: str, collectors: Sequence[str], factors: Sequence[float],
               scale: float = 1) -> Table:
    table = Table(title, [])
    for name, factor in itertools.product(bench.heap_names, factors):
        minimum, patience = minimum_heap(bench, name, scale)
        runs = alternate(bench, name, collectors, factor * minimum, patience, scale)
        table.rows += [{"workload": name, "times minimum": factor, "cap MiB": round(factor * minimum / MIB),
                        "mode": collector, **columns(found), **against(found, runs["appel"])}
                       for collector, found in runs.items()]
    return table


heap_sweep = functools.partial(over_heaps, title="Each Beltway collector beside Appel, by heap size",
                               collectors=BELTWAYS, factors=SWEEP_FACTORS)


def tight_heaps(bench: Bench) -> Table:
    table = over_heaps(bench, f"{BELTWAY} beside Appel, in tight heaps", ["appel", BELTWAY], TIGHT_FACTORS,
                       TIGHT_SCALE)
    ours = [row for row in table.rows if row["mode"] == BELTWAY]
    mean = mean_ratio(ours)
    table.verdicts = [", ".join(f"{mean_ratio([row for row in ours if row['times minimum'] == factor]):.2f} "
                                f"at {factor}" for factor in TIGHT_FACTORS),
                      verdict(mean <= 0.95, f"geometric mean {mean:.2f} of Appel's time (target 0.95)")]
    return table

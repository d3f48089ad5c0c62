"""One program at a time: with ample memory, and over a sweep of limits."""
import math
import statistics
from typing import Any

from harness import MIB
from harness.workloads import ADVISED
from measure import (ADAPTIVE, DIVISORS, PAPER, STOCK, Bench, Mode, Run, Table, columns, ratio,
                     run_once, summary, verdict)

SPARE = 1.1
FIXED = [STOCK, *DIVISORS, Mode("start 32M", None, {"GC_INITIAL_HEAP_SIZE": 32 * MIB})]


def compare(bench: Bench, modes: list[Mode]) -> Table:
    table = Table("Ample memory", [])
    for name in bench.names:
        runs: dict[str, list[Run]] = {mode.name: [] for mode in modes}
        for number in range(bench.rounds):
            for mode in modes[::-1] if number % 2 else modes:
                runs[mode.name].append(run_once(bench, name, mode))
        for mode in modes:
            assert all(run.finished for run in runs[mode.name]), f"{name} failed as {mode.name}"
            table.rows.append({"workload": name} | summary(mode.name, runs[mode.name], runs[STOCK.name]))

    advised = [row for row in table.rows if row["mode"] == ADAPTIVE.name]
    stock = [row for row in table.rows if row["mode"] == STOCK.name]
    mean = statistics.geometric_mean(row["ratio"] for row in advised)
    worst = max(row["ratio"] for row in advised)
    extra = max(ours["peak MiB"] - theirs["peak MiB"] for ours, theirs in zip(advised, stock))
    table.verdicts = [
        verdict(mean <= 0.75, f"geometric mean {mean:.2f} of stock time (target 0.75)"),
        verdict(worst <= 1.03, f"worst ratio {worst:.2f} (target 1.03)"),
        verdict(extra <= 256, f"peak RSS at most stock + {extra} MiB (target 256)"),
    ]
    return table


def headline(bench: Bench) -> Table:
    return compare(bench, [STOCK, ADAPTIVE, DIVISORS[0]])


def ample(bench: Bench) -> Table:
    return compare(bench, [ADAPTIVE, STOCK, *DIVISORS, PAPER])


def budget_for(memory: int) -> Mode:
    """What an operator who knows the limit would set: libgc's tables take a tenth more."""
    heap = int((memory - 12 * MIB) / 1.1)
    return Mode("fixed heap", None, {"GC_INITIAL_HEAP_SIZE": heap, "GC_MAXIMUM_HEAP_SIZE": heap})


def limits_for(needs: list[int]) -> list[int]:
    """The tightest limit that each setting allows, leaving out those close to another."""
    limits: list[int] = []
    for need in sorted(needs):
        if not limits or need * SPARE > limits[-1] * 1.3:
            limits.append(math.ceil(need * SPARE / MIB) * MIB)
    return limits


def at_limit(bench: Bench, name: str, limit: int, trials: dict[str, Run]) -> dict[str, Any]:
    memory = int(limit / SPARE)
    budget = budget_for(memory)
    rivals = [(trials[mode.name], mode) for mode in FIXED if trials[mode.name].peak_bytes <= memory]
    rivals.append((run_once(bench, name, budget, memory), budget))
    best = min((pair for pair in rivals if pair[0].finished), key=lambda pair: pair[0].seconds)[1]
    ours, theirs = [], []
    for _ in range(bench.rounds):
        ours.append(run_once(bench, name, ADAPTIVE, limit))
        theirs.append(run_once(bench, name, best, limit))

    def outcome(mode: Mode) -> str:
        run = run_once(bench, name, mode, limit)
        return f"{run.seconds:.2f}" if run.finished else "killed"

    pairs = [(a, b) for a, b in zip(ours, theirs) if a.finished and b.finished]
    return {"workload": name, "limit MiB": limit // MIB, "stock": outcome(STOCK),
            "paper": outcome(PAPER), "best fixed": best.name,
            "its seconds": statistics.fmean(run.seconds for run in theirs),
            "killed": sum(not run.finished for run in ours), **columns(ours),
            **(ratio(*zip(*pairs)) if pairs else dict.fromkeys(ratio(ours, ours), math.nan))}


def sweep(bench: Bench) -> Table:
    table = Table("Adaptive under a limit, beside the best fixed setting with 10% to spare", [])
    for name in [name for name in bench.names if name in ADVISED] or bench.names:
        trials = {mode.name: run_once(bench, name, mode) for mode in FIXED}
        for limit in limits_for([run.peak_bytes for run in trials.values()]):
            table.rows.append(at_limit(bench, name, limit, trials))
    killed = sum(row["killed"] for row in table.rows)
    worst = max(row["ratio"] for row in table.rows if not math.isnan(row["ratio"]))
    table.verdicts = [
        verdict(killed == 0, f"{killed} of {len(table.rows) * bench.rounds} runs killed (target 0)"),
        verdict(worst <= 1.15, f"worst ratio {worst:.2f} to the best fixed setting (target 1.15)"),
    ]
    return table

"""The targets of the default collector. Only it and libgc run here."""
import bisect
import math
import statistics
from typing import Any, Optional, Sequence

from collectors import PATIENCE, Trial, against, columns, mean_ratio, trial
from harness import MIB
from harness.heaps import LATER_WORKLOADS, WORKLOADS
from measure import Bench, Table, verdict
from tuning import live_peak

GROUPS = {"the first six": WORKLOADS, "the later two": LATER_WORKLOADS}

# For each multiple of libgc's peak RSS, the targets for the mean and the worst of the time ratios.
ROOMY, SAME = 1.5, 1.0
TIME_TARGETS = {ROOMY: (0.38, 0.60), SAME: (0.50, None)}

# libgc's peak is that of its whole process, so a cap leaves this much for code, stacks and tables.
OUTSIDE_HEAP_BYTES = 2 * MIB

LIVE_FACTORS = [1.05, 1.1, 1.15, 1.2, 1.25, 1.3, 1.4, 1.5, 1.75, 2.0, 2.5, 3.0]
LIVE_FACTOR_TARGET = 1.3
THROUGHPUT_TARGET = 1.6
GROWTH, GROWTH_TARGET = 10, 12

# A run at the usual size is short, so its time is the noisier half of a growth ratio.
SMALL_ROUNDS = 3


def mode_name(factor: float) -> str:
    return f"default in {factor:g}x"


def speed_rows(bench: Bench, name: str) -> list[dict[str, Any]]:
    stock = [trial(bench, name, None)]
    peak, patience = stock[0].peak_bytes, math.ceil(PATIENCE * stock[0].seconds)
    ours: dict[float, list[Trial]] = {factor: [] for factor in TIME_TARGETS}
    for number in range(bench.rounds):
        if number:
            stock.append(trial(bench, name, None))
        for factor in sorted(ours, reverse=number % 2 == 1):
            cap = factor * peak - OUTSIDE_HEAP_BYTES
            ours[factor].append(trial(bench, name, "default", cap, patience=patience))

    def row(mode: str, runs: Sequence[Trial]) -> dict[str, Any]:
        found = columns(runs)
        return {"workload": name, "mode": mode, "seconds": found["seconds"], **against(runs, stock),
                "peak MiB": found["peak MiB"], "peak ratio": found["peak MiB"] / columns(stock)["peak MiB"],
                **{key: value for key, value in found.items()
                   if key.startswith(("paused", "longest", "MMU"))}}

    return [row("stock", stock), *(row(mode_name(factor), runs) for factor, runs in ours.items())]


def worst_of(rows: Sequence[dict[str, Any]], key: str) -> dict[str, Any]:
    """The row with the highest value, or one that did not finish."""
    return max(rows, key=lambda row: math.inf if math.isnan(row[key]) else row[key])


def time_verdicts(rows: Sequence[dict[str, Any]], factor: float, group: str) -> list[str]:
    mean_target, worst_target = TIME_TARGETS[factor]
    mean, worst = mean_ratio(rows), worst_of(rows, "ratio")
    where = f"{group}, in {factor:g} times libgc's memory"
    found = [verdict(mean <= mean_target,
                     f"{where}: mean {mean:.2f} of its time (target {mean_target:.2f}); "
                     f"peak RSS at most {worst_of(rows, 'peak ratio')['peak ratio']:.2f} of its")]
    if worst_target:
        found.append(verdict(worst["ratio"] <= worst_target, f"{where}: at worst {worst['ratio']:.2f}, "
                             f"on {worst['workload']} (target {worst_target:.2f})"))
    return found


def pause_summary(rows: Sequence[dict[str, Any]], mode: str) -> str:
    own = [row for row in rows if row["mode"] == mode]
    return (f"{mode}: longest pause {worst_of(own, 'longest ms')['longest ms']:.1f} ms; minimum mutator "
            f"utilisation over 100 ms {statistics.fmean(row['MMU 100 ms'] for row in own):.2f} on average")


def speed(bench: Bench) -> Table:
    rows = [row for name in bench.target_names for row in speed_rows(bench, name)]
    table = Table("The default collector, in a multiple of libgc's peak RSS", rows)
    for group, names in GROUPS.items():
        for factor in TIME_TARGETS:
            if own := [row for row in rows if row["workload"] in names and row["mode"] == mode_name(factor)]:
                whole = group if len(own) == len(names) else ", ".join(row["workload"] for row in own)
                table.verdicts += time_verdicts(own, factor, whole)
    table.verdicts += [pause_summary(rows, mode) for mode in ("stock", *map(mode_name, TIME_TARGETS))]
    return table


def least_heap_row(bench: Bench, name: str) -> dict[str, Any]:
    live, free = live_peak(bench, name), trial(bench, name, "default")
    patience = math.ceil(PATIENCE * free.seconds)
    runs: dict[float, Trial] = {}

    def finishes(factor: float) -> bool:
        if factor not in runs:
            runs[factor] = trial(bench, name, "default", factor * live, patience=patience)
        return not math.isnan(runs[factor].seconds)

    # The target is tried first, since its time is reported either way.
    middle = LIVE_FACTORS.index(LIVE_FACTOR_TARGET)
    low, high = (0, middle) if finishes(LIVE_FACTOR_TARGET) else (middle + 1, len(LIVE_FACTORS))
    least = [*LIVE_FACTORS, math.nan][bisect.bisect_left(LIVE_FACTORS, True, low, high, key=finishes)]
    found = runs.get(least)
    return {"workload": name, "live MiB": live / MIB, "least": least,
            "its peak MiB": found.peak_bytes / MIB if found else math.nan,
            "its seconds": found.seconds if found else math.nan,
            f"seconds at {LIVE_FACTOR_TARGET}": runs[LIVE_FACTOR_TARGET].seconds,
            "seconds uncapped": free.seconds}


def least_heap(bench: Bench) -> Table:
    """One run for each cap, whatever the rounds."""
    rows = [least_heap_row(bench, name) for name in bench.target_names]
    worst = worst_of(rows, "least")
    return Table(f"The least cap, in times the live peak, at which `default` takes at most {PATIENCE} times "
                 "its uncapped time", rows,
                 [verdict(worst["least"] <= LIVE_FACTOR_TARGET, f"at worst {worst['least']:.2f}, on "
                          f"{worst['workload']} (target {LIVE_FACTOR_TARGET})")])


def threads(bench: Bench) -> Table:
    """Each thread does the same work, so two have twice the throughput if they take the same time."""
    rows: list[dict[str, Any]] = []
    for collector in (None, "default"):
        one, two = zip(*([trial(bench, "threads", collector, threads=count) for count in (1, 2)]
                         for _ in range(bench.rounds)))
        rows.append({"mode": collector or "stock", "one thread, s": columns(one)["seconds"],
                     "two, s": columns(two)["seconds"],
                     **{key: 2 * ratio for key, ratio in against(one, two).items()}})
    gain = rows[-1]["ratio"]
    return Table("The throughput of two mutator threads, against one", rows,
                 [verdict(gain >= THROUGHPUT_TARGET, f"{gain:.2f} times (target {THROUGHPUT_TARGET})")])


def growth_row(bench: Bench, name: str, mode: str, collector: Optional[str], cap: float) -> dict[str, Any]:
    small = columns([trial(bench, name, collector, cap) for _ in range(max(bench.rounds, SMALL_ROUNDS))])
    large = columns([trial(bench, name, collector, GROWTH * cap, GROWTH) for _ in range(bench.rounds)])
    return {"workload": name, "mode": mode, "seconds": small["seconds"], "tenfold": large["seconds"],
            "ratio": large["seconds"] / small["seconds"],
            "times copied": large["copied MiB"] / (small["copied MiB"] or math.nan)}


def growth(bench: Bench) -> Table:
    table = Table("Ten times the live data and work", [])
    modes = ("no cap", "ten times the cap")
    for name in bench.target_names:
        caps = (0, ROOMY * trial(bench, name, None).peak_bytes)
        table.rows += [growth_row(bench, name, mode, "default", cap) for mode, cap in zip(modes, caps)]
    for mode in modes:
        worst = worst_of([row for row in table.rows if row["mode"] == mode], "ratio")
        table.verdicts.append(verdict(worst["ratio"] <= GROWTH_TARGET, f"with {mode}, at worst "
                                      f"{worst['ratio']:.1f} times, on {worst['workload']} "
                                      f"(target {GROWTH_TARGET})"))
    return table


def libgc_growth(bench: Bench) -> Table:
    """Shows what the machine's caches add to any collector's ratio."""
    return Table("Ten times the live data and work, on libgc",
                 [growth_row(bench, name, "stock", None, 0) for name in bench.target_names])

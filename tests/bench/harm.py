"""Whether advice kills what stock libgc finishes, and what it costs in time under a limit."""
import math
import statistics
from typing import Any

from harness import MIB, Unavailable
from harness.daemon import Daemon
from harness.habits import SPARE, Case, Habits, Outcome
from measure import Bench, Table, progress, verdict

MULTIPLES = [SPARE, 1.5, 2.0, 4.0]
MODES = {"adapter": ("adapter", True), "adapter alone": ("adapter", False),
         "sticky": ("sticky", True), "sticky alone": ("sticky", False)}


def median_ratio(ours: list[Outcome], stock: list[Outcome]) -> float:
    ratios = [a.seconds / b.seconds for a, b in zip(ours, stock) if a.finished and b.finished]
    return statistics.median(ratios) if ratios else math.nan


def at_multiple(bench: Bench, habits: Habits, none: Daemon, name: str, multiple: float) -> dict[str, Any]:
    need = habits.need(Case(name))
    limit = int(need * multiple)
    ours = list(MODES)
    # Stock runs in the middle, near each of the runs that it is compared with.
    order = [*ours[:len(ours) // 2], "stock", *ours[len(ours) // 2:]]
    runs: dict[str, list[Outcome]] = {mode: [] for mode in order}
    for number in range(bench.rounds):
        for mode in order[::-1] if number % 2 else order:
            collector, with_daemon = MODES.get(mode, ("stock", False))
            outcome = habits.run(Case(name, collector), limit, bench.daemon if with_daemon else none)
            progress(f"{name}, {mode}, {limit // MIB} MiB: {outcome}")
            runs[mode].append(outcome)

    killed = {mode: sum(not run.finished for run in runs[mode]) for mode in order}
    notes = [f"{mode}: {count} killed" for mode, count in killed.items() if count]
    if any(run.stayed_on_libgc for mode in ours for run in runs[mode]):
        notes.append("sticky left it on libgc")
    return {"workload": name, "need MiB": round(need / MIB), "times need": multiple,
            "stock seconds": statistics.median(run.seconds for run in runs["stock"]),
            **{mode: median_ratio(runs[mode], runs["stock"]) for mode in MODES},
            "runs": len(ours) * bench.rounds, "killed": sum(killed[mode] for mode in ours),
            "notes": "; ".join(notes)}


def cost(rows: list[dict[str, Any]], multiple: float) -> str:
    def describe(collector: str) -> str:
        ratios = [row[mode] for row in rows for mode in MODES if MODES[mode][0] == collector
                  and row["times need"] == multiple and not math.isnan(row[mode])]
        if not ratios:
            return f"{collector} has no finished run"
        return f"{collector} {statistics.geometric_mean(ratios):.2f} (worst {max(ratios):.2f})"

    return f"mean time over stock's at {multiple:g} times: {describe('adapter')}, {describe('sticky')}"


def harm(bench: Bench) -> Table:
    table = Table("Kills, and time over stock's, at multiples of the memory that stock needs", [])
    habits, skipped = Habits(bench.workloads), []
    with Daemon() as none:
        for name in bench.harm_names:
            try:
                table.rows += [at_multiple(bench, habits, none, name, multiple) for multiple in MULTIPLES]
            except Unavailable as reason:
                skipped.append(f"{name} was skipped, because {reason}")
    if not table.rows:
        raise Unavailable(skipped[0])
    killed, runs = (sum(row[key] for row in table.rows) for key in ("killed", "runs"))
    table.verdicts = [verdict(killed == 0, f"{killed} of {runs} runs killed (target 0)"),
                      *(cost(table.rows, multiple) for multiple in MULTIPLES), *skipped]
    return table

"""`sticky` and `boundary`: under the workloads, and option by option."""
import json
import math
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, Optional, Sequence

from collectors import PATIENCE, Trial, against, alternate, columns, mean_ratio, trial
from harness import CTL, MIB, guest, program
from harness.cgroup import Cgroup
from harness.daemon import Daemon
from harness.driver import Driver
from harness.heaps import faults_while_tracing, pages_touched
from measure import Bench, Table, progress, verdict
from tuning import live_peak

VARIANTS = ["sticky", "boundary", "sticky,dirty=none", "sticky,incremental", "sticky,queue",
            "sticky,predict", "sticky,markers=2"]

# Demers et al. collect after every 100 KB in a heap of 2.5 MB.
NURSERIES_PER_HEAP = 25
# So many collections make the workloads slow at their full size.
GENERATIONS_SCALE = 0.4


def means_by_mode(table: Table) -> dict[str, float]:
    means = {mode: mean_ratio([row for row in table.rows if row["mode"] == mode])
             for mode in dict.fromkeys(row["mode"] for row in table.rows)}
    table.verdicts.append(", ".join(f"{mode} {mean:.2f}" for mode, mean in means.items()))
    return means


def workloads(bench: Bench) -> Table:
    table = Table("The conservative collectors, capped at 1.25 times libgc's peak RSS", [])
    for name in bench.heap_names:
        stock = trial(bench, name, None)
        runs = alternate(bench, name, [None, *VARIANTS], 1.25 * stock.peak_bytes,
                         math.ceil(PATIENCE * stock.seconds))
        table.rows += [{"workload": name, "mode": collector or "stock", **columns(found),
                        **against(found, runs[None])} for collector, found in runs.items()]
    mean = means_by_mode(table)["sticky"]
    table.verdicts.append(verdict(mean <= 0.8, f"geometric mean {mean:.2f} of libgc's time (target 0.80)"))
    return table


def beside_full(runs: Sequence[Trial], full: Sequence[Trial]) -> dict[str, float]:
    def collecting(trials: Sequence[Trial]) -> float:
        return statistics.median(sum(length for _, length in run.pauses) or math.nan for run in trials)

    count, full_count = columns(runs)["collections"], columns(full)["collections"]
    collecting_ratio = collecting(runs) / collecting(full)
    return {"collections": count, "collecting ms": 1000 * collecting(runs),
            "collecting ratio": collecting_ratio, "mean pause ratio": collecting_ratio * full_count / count,
            **against(runs, full)}


def generations(bench: Bench) -> Table:
    """The comparison in sections IV and V of Demers et al."""
    table = Table("Partial collections beside full ones only, at twice the live peak", [])
    for name in bench.heap_names:
        cap = 2 * live_peak(bench, name, GENERATIONS_SCALE)
        nursery = f"nursery={cap // NURSERIES_PER_HEAP}"
        modes = {"full only": "sticky,dirty=none", "collector I": f"sticky,{nursery}",
                 "collector II": f"boundary,{nursery}", "sticky": "sticky"}
        runs = alternate(bench, name, list(modes.values()), cap, scale=GENERATIONS_SCALE)
        full = runs[modes["full only"]]
        table.rows += [{"workload": name, "mode": mode, **beside_full(runs[collector], full)}
                       for mode, collector in modes.items()]
    for key in ("collecting ratio", "mean pause ratio", "ratio"):
        means = {mode: statistics.geometric_mean(row[key] for row in table.rows if row["mode"] == mode)
                 for mode in modes}
        table.verdicts.append(f"{key}: " + ", ".join(f"{mode} {mean:.2f}" for mode, mean in means.items()))
    return table


def touched(bench: Bench) -> Table:
    table = Table("Pages touched by one collection, with 200 MiB of old objects and 1 MiB of new", [])
    for collector in ("sticky", "boundary", "sticky,dirty=kernel"):
        environment = bench.daemon.environment(GCADVISOR_COLLECTOR=collector)
        with Driver([program("heap_program")], environment) as client:
            partial, full = pages_touched(client, 200)
        table.rows.append({"mode": collector, "partial": partial or full, "full": full})
    worst = max(row["partial"] / row["full"] for row in table.rows)
    table.verdicts = [verdict(worst <= 0.1, f"at worst {worst:.3f} of a full one's (target 0.1)")]
    return table


def pauses(bench: Bench) -> Table:
    def once(suffix: str, collector: Optional[str]) -> tuple[float, float]:
        start = time.monotonic()
        prefix = [CTL, "run", f"--collector={collector}"] if collector else []
        output = subprocess.check_output([*prefix, program(f"bench/pauses{suffix}")],
                                         env=bench.daemon.environment())
        progress(f"pauses{suffix}, {collector or 'stock'}")
        return int(output, 16) / 1e6, time.monotonic() - start

    cases = {"stock": ("-libgc", None), "sticky": ("", "sticky"),
             "sticky,incremental": ("", "sticky,incremental"),
             "boundary,incremental": ("", "boundary,incremental"),
             "sticky,incremental for libgc": ("-libgc", "sticky,incremental")}
    rounds = [{mode: once(*case) for mode, case in cases.items()} for _ in range(bench.rounds)]
    table = Table("The longest pause that the program sees, with 500 MB live", [])
    for mode in cases:
        ratios = [found[mode][0] / found["stock"][0] for found in rounds]
        table.rows.append({"mode": mode, "longest ms": statistics.median(found[mode][0] for found in rounds),
                           "seconds": statistics.median(found[mode][1] for found in rounds),
                           "ratio": statistics.median(ratios), "lowest": min(ratios), "highest": max(ratios)})
    table.verdicts = [verdict(row["ratio"] <= 0.1, f"{row['mode']}: {row['ratio']:.3f} (target 0.1)")
                      for row in table.rows if "incremental" in row["mode"]]
    return table


def queueing_inside_the_guest(rounds: int) -> None:
    faults: dict[str, list[int]] = {"no": [], "auto": []}
    with Daemon() as daemon:
        daemon.start()
        for _ in range(rounds):
            for queue, found in faults.items():
                environment = daemon.environment(GCADVISOR_COLLECTOR=f"sticky,queue={queue}")
                with Cgroup(8 * MIB, swap=True) as cgroup, \
                        Driver([program("heap_program")], environment, cgroup) as client:
                    found.append(faults_while_tracing(client))
    Path("results/faults.json").write_text(json.dumps(faults))


def queueing(bench: Bench) -> Table:
    progress("trace queueing, in the guest")
    with tempfile.TemporaryDirectory() as results:
        assert guest.run(f"python3 tests/bench/conservative.py {bench.rounds}", Path(results)) == 0
        faults = json.loads(Path(results, "faults.json").read_text())
    rows: list[dict[str, Any]] = [
        {"queue": queue, "major faults": statistics.median(found), "lowest": min(found),
         "highest": max(found)}
        for queue, found in faults.items()]
    return Table("A full collection of 12 MiB in no order, under 8 MiB with swap, in the guest", rows)


if __name__ == "__main__":
    queueing_inside_the_guest(int(sys.argv[1]))

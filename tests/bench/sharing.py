"""Four programs at once under one limit."""
import statistics
import time
from typing import Optional

from harness import MIB
from harness.cgroup import Cgroup
from harness.daemon import Daemon
from measure import ADAPTIVE, STOCK, Bench, Job, Mode, Table, interval, progress, verdict

LIMIT = 512 * MIB
TENANTS = ["nix-fold", "nix-fold", "guile-steady", "neko-trees"]
TARGET_ROUNDS = 20


def one_round(bench: Bench, mode: Mode, daemon: Optional[Daemon], split: bool) -> tuple[int, float]:
    """The number of programs that did not finish, and the time until the last one ended."""
    for name in TENANTS:
        bench.workloads.command(name)
    with Cgroup(LIMIT) as shared:
        start = time.monotonic()
        jobs = [Job(bench, name, mode, Cgroup(LIMIT // len(TENANTS), shared) if split else shared,
                    daemon) for name in TENANTS]
        return sum(not job.finish().finished for job in jobs), time.monotonic() - start


def sharing(bench: Bench) -> Table:
    table = Table("Two Nix, one Guile and one Neko under one 512 MiB limit", [])
    with Daemon() as absent:
        cases = {"daemon": (ADAPTIVE, None, False), "no daemon": (ADAPTIVE, absent, False),
                 "equal split, advised": (ADAPTIVE, None, True), "stock": (STOCK, None, False)}
        results: dict[str, list[tuple[int, float]]] = {case: [] for case in cases}
        for number in range(TARGET_ROUNDS):
            for case, arguments in cases.items():
                if case == "daemon" or number < bench.rounds:
                    results[case].append(one_round(bench, *arguments))
                    progress(f"sharing, {case}: {results[case][-1]}")
    for case, rounds in results.items():
        whole = [seconds for killed, seconds in rounds if killed == 0]
        table.rows.append({"case": case, "rounds": len(rounds), "without a kill": len(whole),
                           "programs killed": sum(killed for killed, _ in rounds),
                           "seconds": statistics.fmean(whole or [float("nan")]),
                           "±90%": interval(whole)})
    clean = table.rows[0]["without a kill"]
    table.verdicts = [verdict(clean == TARGET_ROUNDS,
                              f"{clean} of {TARGET_ROUNDS} rounds without a kill (target all)")]
    return table

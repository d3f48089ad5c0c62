"""A limit at which stock libgc pages, in the guest, which has swap."""
import json
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path

from harness import MIB, guest
from harness.cgroup import Cgroup
from harness.daemon import Daemon
from harness.workloads import Workloads
from measure import ADAPTIVE, STOCK, Bench, Job, Run, Table, progress, summary, verdict

LIMIT = 48 * MIB
WORKLOAD = "neko-trees"


def inside_the_guest(rounds: int) -> None:
    runs: dict[str, list[dict[str, object]]] = {STOCK.name: [], ADAPTIVE.name: []}
    with tempfile.TemporaryDirectory() as directory, Daemon() as daemon:
        bench = Bench(Workloads(Path(directory)), daemon.start(), [WORKLOAD], rounds)
        # A tenth of the trees, since the guest is emulated.
        source = Path(directory, f"{WORKLOAD}.neko")
        source.write_text(source.read_text().replace("i < 400", "i < 40"))
        Job(bench, WORKLOAD, ADAPTIVE).finish()  # brings the programs into the page cache
        for _ in range(rounds):
            for mode in (STOCK, ADAPTIVE):
                with Cgroup(LIMIT, swap=True) as cgroup:
                    runs[mode.name].append(asdict(Job(bench, WORKLOAD, mode, cgroup).finish()))
    Path("results/runs.json").write_text(json.dumps(runs))


def paging(bench: Bench) -> Table:
    progress("paging, in the guest")
    with tempfile.TemporaryDirectory() as results:
        assert guest.run(f"python3 tests/bench/paging.py {bench.rounds}", Path(results)) == 0
        runs = {mode: [Run(**run) for run in found] for mode, found in
                json.loads(Path(results, "runs.json").read_text()).items()}
    assert all(run.finished for found in runs.values() for run in found)
    stock, ours = (summary(mode.name, runs[mode.name], runs[STOCK.name]) for mode in (STOCK, ADAPTIVE))
    part = ours["major faults"] / max(stock["major faults"], 1)
    return Table(f"Neko under {LIMIT // MIB} MiB with swap, in the guest", [stock, ours], [
        verdict(part <= 0.01, f"{part:.2%} of stock's major faults (target 1%)"),
        verdict(ours["ratio"] < 1, f"{ours['ratio']:.2f} of stock's time (target below 1)")])


if __name__ == "__main__":
    inside_the_guest(int(sys.argv[1]))

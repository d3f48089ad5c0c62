"""Runs the benchmarks; docs/reference/benchmarks.md gives the method."""
import argparse
import signal
import sys
import tempfile
from pathlib import Path
from typing import Callable

import collectors
import conservative
import default_collector
import harm
import overhead
import paging
import recommend
import replacement
import report
import runtimes_sharing
import runtimes_speed
import sharing
import speed
import thresholds
import tuning
from harness import BUILD, Unavailable
from harness.daemon import Daemon
from harness.habits import HABITS
from harness.heaps import LATER_WORKLOADS, WORKLOADS
from harness.workloads import COMMANDS, Workloads
from measure import Bench, Table

SECTIONS: dict[str, Callable[[Bench], Table]] = {
    "headline": speed.headline, "ample": speed.ample, "sweep": speed.sweep,
    "sharing": sharing.sharing, "paging": paging.paging, "latency": overhead.latency,
    "probes": overhead.probes, "idle": overhead.idle, "scale": overhead.scale,
    "exposure": overhead.exposure, "collectors": collectors.beside_libgc,
    "heap-sweep": collectors.heap_sweep, "tight-heaps": collectors.tight_heaps,
    "default": default_collector.speed, "least-heap": default_collector.least_heap,
    "heap-threads": default_collector.threads, "heap-growth": default_collector.growth,
    "libgc-growth": default_collector.libgc_growth, "replacement": replacement.replacement,
    "conservative": conservative.workloads, "touched": conservative.touched,
    "generations": conservative.generations,
    "pauses": conservative.pauses, "queueing": conservative.queueing,
    "connectivity": tuning.connectivity, "regions": tuning.regions, "choice": tuning.choice,
    "tune-growth": tuning.growth, "picking": tuning.picking, "harm": harm.harm,
    "runtimes": runtimes_speed.spare, "runtimes-limit": runtimes_speed.limited,
    "runtimes-sharing": runtimes_sharing.sharing, "runtimes-reaction": runtimes_sharing.reaction,
    "recommend": recommend.recommend, "thresholds": thresholds.thresholds,
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="tests/bench/run", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION",
                        help=f"any of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument("--rounds", type=int, default=5, help="runs of each case (default: 5)")
    parser.add_argument("--workload", action="append", help="only this one of its kind",
                        choices=[*COMMANDS, *WORKLOADS, *LATER_WORKLOADS, *HABITS])
    parser.add_argument("--variant", action="append", default=[], metavar="RUNTIME:VARIANT",
                        help="run `runtimes` and `runtimes-limit` on this one of tests/harness/runtimes")
    parser.add_argument("--output", type=Path, default=BUILD / "bench", help="a directory")
    arguments = parser.parse_args()
    for name in arguments.sections:
        if name not in SECTIONS:
            parser.error(f"unknown section '{name}'; accepted: {', '.join(SECTIONS)}")
    if arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    arguments.output.mkdir(parents=True, exist_ok=True)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    tables: dict[str, Table] = {}
    with tempfile.TemporaryDirectory() as directory, Daemon() as daemon:
        real, own, harmed, targeted = (
            [name for name in kind if name in (arguments.workload or ())] or list(kind)
            for kind in (COMMANDS, WORKLOADS, [*HABITS, *COMMANDS], [*WORKLOADS, *LATER_WORKLOADS]))
        bench = Bench(Workloads(Path(directory)), daemon.start(), real, arguments.rounds, own, harmed,
                      arguments.variant, targeted)
        for name in arguments.sections or SECTIONS:
            try:
                tables[name] = SECTIONS[name](bench)
            except Unavailable as reason:
                print(f"## {name}: skipped, because {reason}\n")
                continue
            print(report.as_text(tables[name]), flush=True)
            report.write_json(tables, arguments.output / "results.json")
    plotted = report.write_plot(tables, arguments.output / "results.svg")
    print(f"Wrote results.json{' and results.svg' if plotted else ''} to {arguments.output}")


if __name__ == "__main__":
    main()

"""Choosing a collector: the candidates side by side, and how well and how fast tune chooses."""
import dataclasses
import functools
import json
import math
import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any, Optional, Sequence

from collectors import PATIENCE, Trial, against, alternate, columns, mean_ratio, trial
from harness import CTL, KIB, MIB, program
from harness.heaps import BENCHMARKED
from measure import Bench, Table, progress, verdict

TRAINING_SCALE = 0.1
CHOOSING_SCALE = 0.5
FINALISTS = 3

live_peaks: dict[tuple[str, float], int] = {}


def live_peak(bench: Bench, name: str, scale: float = 1) -> int:
    """The most that survives, with a full collection at every half-millionth allocation."""
    if (name, scale) not in live_peaks:
        live_peaks[name, scale] = trial(bench, name, "semispace,stress=500000", scale=scale).largest_bytes
    return live_peaks[name, scale]


def tune(bench: Bench, command: Sequence[str], directory: str, *options: str) -> dict[str, Any]:
    """Traces a command, and returns tune's findings with its own time and peak."""
    trace = Path(directory, "trace")
    subprocess.run(command, env=bench.daemon.environment(GCADVISOR_TRACE=trace), check=True,
                   stdout=subprocess.DEVNULL)
    progress(f"tuning {' '.join(command)}")
    start = time.monotonic()
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen([CTL, "tune", "--json", *options, trace], stdout=output,
                                   stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        assert status == 0, f"tune failed on {command}"
        output.seek(0)
        return {"seconds": time.monotonic() - start, "peak": usage.ru_maxrss * KIB,
                "trace": trace.stat().st_size, **json.load(output)}


def beside_appel(name: str, mode: str, runs: Sequence[Trial], appel: Sequence[Trial]) -> dict[str, Any]:
    ours, theirs = columns(runs), columns(appel)
    return {"workload": name, "mode": mode, "seconds": ours["seconds"], **against(runs, appel),
            **{key.replace(" MiB", " ratio"): ours[key] / theirs[key]
               for key in ("peak MiB", "most copied MiB", "largest MiB", "copied MiB")}}


def connectivity(bench: Bench) -> Table:
    table = Table("connectivity beside appel, at 3 times the live peak", [])
    for name in bench.heap_names:
        runs = alternate(bench, name, ["appel", "connectivity"], 3 * live_peak(bench, name))
        table.rows.append(beside_appel(name, "connectivity", runs["connectivity"], runs["appel"]))
    for key, what in (("peak ratio", "peak footprint"), ("most copied ratio", "largest copy")):
        losers = [row["workload"] for row in table.rows if not row[key] < 1]
        table.verdicts.append(verdict(not losers, f"a smaller {what}; not on: {', '.join(losers) or '-'}"))
    table.verdicts.append(f"geometric mean {mean_ratio(table.rows):.2f} of Appel's time")
    return table


def regions(bench: Bench) -> Table:
    table = Table("regions beside appel, at 2.3 times the live peak, trained on a tenth of the input", [])
    modes = ["regions", "regions:counted"]
    for name in bench.heap_names:
        with tempfile.TemporaryDirectory() as directory:
            findings = tune(bench, [program(f"bench/{name}"), str(TRAINING_SCALE)], directory,
                            "--collector=regions")
            runs = alternate(bench, name, ["appel", *modes], 2.3 * live_peak(bench, name),
                             profile=findings["profile"])
        table.rows += [{**beside_appel(name, mode, runs[mode], runs["appel"]),
                        "regions": len(findings["regions"])} for mode in modes]
    for mode in modes:
        rows = [row for row in table.rows if row["mode"] == mode]
        saved = 1 - statistics.fmean(row["copied ratio"] for row in rows)
        table.verdicts.append(verdict(saved >= 0.1, f"{mode} copies {saved:.1%} less (target 10%), in "
                                                    f"{mean_ratio(rows):.2f} of Appel's time"))
    return table


def by_time(runs: dict[Optional[str], list[Trial]]) -> list[Optional[str]]:
    """Those that finished, the fastest first."""
    seconds = {mode: columns(found)["seconds"] for mode, found in runs.items()}
    return sorted((mode for mode in runs if seconds[mode] > 0), key=seconds.__getitem__)


def picking(bench: Bench) -> Table:
    table = Table("The collectors that a runtime might pick, beside the default", [])
    for name in bench.heap_names:
        live = live_peak(bench, name)
        patience = math.ceil(PATIENCE * trial(bench, name, "appel").seconds)
        for factor in (1.5, 3):
            runs = alternate(bench, name, BENCHMARKED, factor * live, patience)
            table.rows += [{"workload": name, "heap": factor, "mode": mode, **columns(found),
                            **against(found, runs["default"])} for mode, found in runs.items()]
    rows = [row for row in table.rows if row["heap"] == 3]
    table.verdicts.append("at 3 times the live peak: " + ", ".join(
        f"{mode} {mean_ratio([row for row in rows if row['mode'] == mode]):.2f}" for mode in BENCHMARKED))
    return table


def choice(bench: Bench) -> Table:
    table = Table("tune's choice beside the fastest collector, at 3 times the live peak", [])
    for name in bench.heap_names:
        with tempfile.TemporaryDirectory() as directory:
            findings = tune(bench, [program(f"bench/{name}"), str(CHOOSING_SCALE)], directory)
            race = functools.partial(alternate, name=name, cap=findings["limit_bytes"],
                                     scale=CHOOSING_SCALE, profile=findings["profile"])
            # The least of many noisy times is too low, so the leaders are timed afresh.
            heats = race(bench, collectors=[row["name"] for row in findings["ranking"]])
            finalists = [*by_time(heats)[:FINALISTS], findings["collector"]]
            runs = race(dataclasses.replace(bench, rounds=3 * bench.rounds),
                        collectors=list(dict.fromkeys(finalists)))
        fastest = by_time(runs)[0]
        table.rows.append({"workload": name, "choice": findings["collector"], "fastest": fastest,
                           "seconds": columns(runs[fastest])["seconds"],
                           **against(runs[findings["collector"]], runs[fastest]),
                           "trace MiB": findings["trace"] // MIB, "tune s": findings["seconds"]})
    worst = max(row["ratio"] for row in table.rows)
    table.verdicts = [verdict(worst <= 1.1, f"at worst {worst:.2f} of the fastest one's time (target 1.10)")]
    return table


def growth(bench: Bench) -> Table:
    """The live data is the same in both; the heaps have the same size too."""
    rounds = []
    for _ in range(bench.rounds):
        with tempfile.TemporaryDirectory() as directory:
            rounds.append([tune(bench, [program("heap_program"), "live 8", f"renew {mib}"], directory)
                           for mib in (72, 792)])
    table = Table("tune on a trace ten times as long", [
        {"objects": found[0]["objects"], "trace MiB": found[0]["trace"] // MIB,
         "seconds": statistics.median(one["seconds"] for one in found),
         "peak MiB": max(one["peak"] for one in found) // MIB} for found in zip(*rounds)])
    ratios = [long["seconds"] / short["seconds"] for short, long in rounds]
    middle = statistics.median(ratios)
    table.verdicts = [verdict(middle <= 12, f"{middle:.1f} times the time "
                                            f"[{min(ratios):.1f}-{max(ratios):.1f}] (target 12)")]
    return table

"""The main comparison of Brecht et al.: their thresholds beside libgc's divisor of 4, in limited memory."""
import math
import statistics
from typing import Any

from harness import MIB
from harness.workloads import ADVISED
from measure import Bench, Mode, Run, Table, run_once

# The paper's machine had one processor, so CPU time is its measure too.
ONE_MARKER: dict[str, object] = {"GC_MARKERS": 1}
DIVISOR = Mode("divisor 4", None, {"GC_FREE_SPACE_DIVISOR": 4, **ONE_MARKER})
THRESHOLDS = Mode("paper", "paper", ONE_MARKER)

# Times the divisor's peak. Most of the paper's programs needed under half of the memory available.
MEMORY_FACTOR = 3


def compare(bench: Bench, name: str) -> dict[str, Any]:
    theirs: list[Run] = []
    ours: list[Run] = []
    for _ in range(bench.rounds):
        theirs.append(run_once(bench, name, DIVISOR))
        assert theirs[-1].finished, f"{name} failed as {DIVISOR.name}"
        limit = MEMORY_FACTOR * theirs[0].peak_bytes
        ours.append(run_once(bench, name, THRESHOLDS, limit))
    finished = all(run.finished for run in ours)
    ratios = [a.cpu_seconds / b.cpu_seconds for a, b in zip(ours, theirs)] if finished else [math.nan]
    return {"workload": name, "limit MiB": limit // MIB, "its collections": theirs[0].collections,
            "collections": ours[0].collections,
            "its user s": statistics.median(run.user_seconds for run in theirs),
            "user s": statistics.median(run.user_seconds for run in ours),
            "ratio": statistics.median(ratios), "lowest": min(ratios), "highest": max(ratios)}


def thresholds(bench: Bench) -> Table:
    rows = [compare(bench, name) for name in [name for name in bench.names if name in ADVISED] or bench.names]
    ratios = [row["ratio"] for row in rows if not math.isnan(row["ratio"])]
    title = f"CPU time of `paper` beside divisor 4, under {MEMORY_FACTOR} times the latter's peak"
    return Table(title, rows, [
        f"of {len(rows)} programs, {sum(ratio <= 0.8 for ratio in ratios)} take at most 0.80, "
        f"{sum(ratio > 1 for ratio in ratios)} are slower, and {len(rows) - len(ratios)} were killed"])

"""The collectors behind heap.h, and the workloads for them."""
import json
import mmap
import re
import subprocess
from pathlib import Path
from typing import Optional

from harness import CTL, KIB
from harness.driver import Driver

# The lists of collectors come from the table in libclient/collectors, so the build must exist.
PRESETS = json.loads(subprocess.check_output([CTL, "collectors", "--json"]))["presets"]
COLLECTORS = [preset["collector"] for preset in PRESETS if preset["listed"]]
BELTWAYS = [preset["collector"] for preset in PRESETS if preset["listed"] and preset["family"] == "beltway"]
TUNED = [preset["collector"] for preset in PRESETS if preset["tuned"]]
BENCHMARKED = [preset["collector"] for preset in PRESETS if preset["benchmarked"]]

WORKLOADS = ["gcbench", "splay", "lru-cache", "rewriting", "simulation", "orders"]
# These are reported apart, so that means over the first six stay comparable between releases.
LATER_WORKLOADS = ["persistent-store", "vm"]


def pages_touched(client: Driver, live_mib: int) -> tuple[Optional[int], int]:
    """The pages that a partial and a full collection in heap_program touch, by the kernel's accessed bits.

    The first is None if the heap made a full collection when it was asked for a partial one.
    """
    def during(command: str) -> tuple[int, int]:
        client.do("renew 1")
        Path(f"/proc/{client.pid}/clear_refs").write_text("1")
        was_full = client.do("flush-tlb", command)
        kib = re.search(r"Referenced: +(\d+)", Path(f"/proc/{client.pid}/smaps_rollup").read_text())
        assert kib
        return was_full, int(kib[1]) * KIB // mmap.PAGESIZE

    client.do("small-pages", f"live {live_mib}", "collect 1")
    was_full, partial = during("collect 0")
    return None if was_full else partial, during("collect 1")[1]


def faults_while_tracing(client: Driver) -> int:
    """Major faults of a full collection in heap_program, over 12 MiB of randomly linked objects."""
    return client.do("tangle 12", "collect-faults")

"""The collectors behind heap.h, and the workloads for them."""
import mmap
import re
from pathlib import Path
from typing import Optional

from harness import KIB
from harness.driver import Driver

BELTWAYS = ["default", "semispace", "appel", "fixed-nursery", "older-first", "older-first-mix",
            "beltway:25.25", "beltway:25.25.100"]
COLLECTORS = [*BELTWAYS, "sticky", "boundary", "connectivity", "regions", "regions:counted"]
WORKLOADS = ["gcbench", "splay", "lru-cache", "rewriting", "simulation", "orders"]


def pages_touched(client: Driver, live_mib: int) -> tuple[Optional[int], int]:
    """By a partial and by a full collection in heap_program, from the kernel's accessed bits."""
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
    """Major faults of a full collection in heap_program, over 12 MiB of objects that lie in no order."""
    return client.do("tangle 12", "collect-faults")

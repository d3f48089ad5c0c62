"""A process that is no client, and takes the memory of an idle one."""
import re
from pathlib import Path

from harness import KIB, MIB, wait_for
from harness.driver import Driver

STEP_MIB = 10


def held(process: Driver) -> int:
    """ZGC's heap is shared memory, which it may map three times."""
    shared = re.search(r"Pss_Shmem: +(\d+)", Path(f"/proc/{process.pid}/smaps_rollup").read_text())
    return process.resident() + (int(shared[1]) * KIB if shared else 0)


def crowd_out(idle: Driver, neighbour: Driver, mib: int, limit_mib: int) -> None:
    """The neighbour takes `mib` at up to 100 MiB a second. Nobody speaks to the idle client meanwhile.

    A machine can hold the client up for any time, so the neighbour waits a sixteenth short of the limit.
    How soon a client must react is for tests/unit/test_late_daemon.c to say.
    """
    room = (limit_mib - limit_mib // 16 - STEP_MIB) * MIB
    neighbour.do("rate 100")
    for _ in range(mib // STEP_MIB):
        wait_for(lambda: held(idle) + neighbour.resident() < room, "the idle heap to make room")
        neighbour.do(f"grow {STEP_MIB}")

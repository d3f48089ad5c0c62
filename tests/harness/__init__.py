"""What the system tests and the benchmarks share."""
import contextlib
import functools
import os
import subprocess
import time
from pathlib import Path
from typing import Callable, Optional, TypeVar

KIB, MIB, GIB = 1 << 10, 1 << 20, 1 << 30
SOURCE = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("GCADVISOR_TEST_BUILD", SOURCE / "build")).resolve()
CTL = str(BUILD / "gcadvisorctl")

# The guest is emulated, so tests stretch their patience and their rates by this much.
SLOWDOWN = float(os.environ.get("GCADVISOR_TEST_SLOWDOWN", "1"))

MINOR_FAULTS, MAJOR_FAULTS, USER_TICKS, SYSTEM_TICKS = 10, 12, 14, 15

T = TypeVar("T")


class Unavailable(Exception):
    """This machine cannot run the test; the message says why."""


@functools.cache
def seed() -> int:
    """The seed of the random tests: GCADVISOR_TEST_SEED, or the first 8 hex digits of the commit."""
    if given := os.environ.get("GCADVISOR_TEST_SEED"):
        return int(given, 0)
    try:
        commit = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=SOURCE, text=True,
                                         stderr=subprocess.DEVNULL)
    except (OSError, subprocess.CalledProcessError):
        return 1
    return int(commit[:8], 16)


def program(name: str) -> str:
    """The path of a program built for the tests."""
    return str(BUILD / "tests" / name)


def unpacked(package: str, name: str, *libraries: str) -> str:
    """The path of a program from a Debian package that is not to be installed."""
    result = subprocess.run([SOURCE / "tests/unpack-tool", package, name, *libraries], text=True,
                            stdout=subprocess.PIPE)
    if result.returncode:
        raise Unavailable(f"{name} is not installed, and {package} cannot be downloaded")
    return result.stdout.strip()


def wait_for(probe: Callable[[], Optional[T]], what: str, seconds: float = 20) -> T:
    """Returns the first true value that `probe` gives."""
    deadline = time.monotonic() + seconds * SLOWDOWN
    while not (value := probe()):
        if time.monotonic() > deadline:
            raise AssertionError(f"gave up waiting for {what}")
        time.sleep(0.02 * SLOWDOWN)
    return value


def proc_field(pid: int, key: str) -> int:
    """A number from /proc/PID/status; sizes are in bytes."""
    for line in Path(f"/proc/{pid}/status").read_text(errors="replace").splitlines():
        name, *words = line.split()
        if name == key + ":":
            return int(words[0]) * (KIB if words[-1] == "kB" else 1)
    raise AssertionError(f"process {pid} has no {key}; it has probably died")


def proc_stat(pid: int, field: int) -> int:
    """A number from /proc/PID/stat, counted from 1 as in proc(5)."""
    return int(Path(f"/proc/{pid}/stat").read_bytes().rsplit(b")", 1)[1].split()[field - 3])


def open_files(pid: int) -> list[str]:
    """What the descriptors of a process lead to, but for those that it closes meanwhile."""
    targets = []
    for link in Path(f"/proc/{pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):
            targets.append(os.readlink(link))
    return targets


def read_to_end(terminal: int) -> bytes:
    """A terminal hands over its output in pieces, and ends with EIO once its other side is closed."""
    shown = b""
    with open(terminal, "rb", buffering=0) as file, contextlib.suppress(OSError):
        while piece := file.read(65536):
            shown += piece
    return shown


def clean_environment(**extra: object) -> dict[str, str]:
    """The environment without anything that steers libgc or gcadvisor."""
    steering = ("GC_", "GCADVISOR_", "MEMORY_PRESSURE_", "NO_COLOR", "NOTIFY_SOCKET", "GOGC", "GOMEMLIMIT")
    kept = {key: value for key, value in os.environ.items() if not key.startswith(steering)}
    return kept | {key: str(value) for key, value in extra.items()}

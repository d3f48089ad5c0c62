"""Programs with ordinary habits, the memory that each needs on stock libgc, and ways to run them.

GCADVISOR_TEST_LIBGC names a directory with another build of libgc.so.1 to run them on.
"""
import os
import shutil
import struct
import subprocess
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Optional

from harness import CTL, MIB, SLOWDOWN, SOURCE, Unavailable, clean_environment, program
from harness.cgroup import Cgroup
from harness.daemon import Daemon
from harness.workloads import COMMANDS, Workloads

INPUTS = SOURCE / "tests" / "programs" / "habits"

# The promise covers a program that has a tenth of its limit to spare.
SPARE = 1.1

IN_ONE_PROGRAM = [
    "steady", "then-malloc", "then-memfd", "then-libgc-child", "spike-then-malloc",
    "growing-then-child", "small-buffers", "mapped-buffers", "buffers-beside-heap", "weak-buffers",
    "late-buffers", "disabled-frames", "collect-then-malloc", "unmap-then-malloc", "high-divisor",
    "forked-workers", "idle-in-turn", "megabyte-buffers", "live-17k", "live-33k", "sparse-buffer",
    "sparse-survivors", "file-buffers", "size-phases", "thread-pool",
]


def built(name: str) -> str:
    return program(f"programs/habits/{name}")


HABITS = {name: [built("habits"), name] for name in IN_ONE_PROGRAM} | {
    "between-frames": [built("between-frames")],
    "native-buffers": [built("native-buffers")],
    "then-child": ["neko", "then-child.n"],
    "ecl-buffers": ["ecl", "--norc", "--load", str(INPUTS / "ecl-buffers.lisp")],
    "guile-lists": ["guile", "--no-auto-compile", str(INPUTS / "guile-lists.scm")],
}

# These report a killed child in their output, and not in their status.
OUTPUTS = {"then-child": b"0\n"}

COLLECTORS: dict[str, list[str]] = {
    "stock": [], "adapter": [CTL, "run", "--"], "sticky": [CTL, "run", "--collector=sticky", "--"]}

# Each of these runs a command that stays under its limit but can no longer read it.
HIDING = {
    "namespace": ["unshare", "--cgroup"],
    "tmpfs": ["unshare", "--cgroup", "--mount", "sh", "-c",
              'mount -t tmpfs none /sys/fs/cgroup && exec "$@"', "sh"],
}


@dataclass(frozen=True)
class Case:
    name: str  # of a habit, or of a real program's workload
    collector: str = "stock"
    libgc: str = "shared"
    hidden: Optional[str] = None


@dataclass
class Outcome:
    status: int
    kills: int
    peak_bytes: int
    seconds: float
    output: bytes
    errors: str

    @property
    def finished(self) -> bool:
        return self.status == 0 and self.kills == 0

    @property
    def stayed_on_libgc(self) -> bool:
        return "stays on libgc" in self.errors

    def __str__(self) -> str:
        result = "finished" if self.finished else f"status {self.status} with {self.kills} killed"
        return f"{result} after {self.seconds:.2f} s, at a peak of {self.peak_bytes / MIB:.1f} MiB"


def _section(image: bytearray, kind: int) -> range:
    """The offsets of the entries in an ELF file's first section of this kind."""
    if image[:6] != b"\x7fELF\x02\x01":
        raise Unavailable("libgc is not a 64-bit little-endian library")
    first, size, count = struct.unpack_from("<Q10xHH", image, 40)
    for header in range(first, first + size * count, size):
        found, start, length, step = struct.unpack_from("<4xI16xQQ16xQ", image, header)
        if found == kind:
            return range(start, start + length, step)
    raise Unavailable("libgc has been stripped of its section headers")


def make_symbolic(image: bytearray) -> None:
    """Writes DT_SYMBOLIC over a spare DT_NULL, which has the effect of linking with -Bsymbolic."""
    sht_dynamic, dt_null, dt_symbolic = 6, 0, 16
    unused = [entry for entry in _section(image, sht_dynamic)
              if struct.unpack_from("<q", image, entry)[0] == dt_null]
    if len(unused) < 2:
        raise Unavailable("libgc has no spare entry in its dynamic section")
    struct.pack_into("<qQ", image, unused[0], dt_symbolic, 0)


def make_functions_symbolic(image: bytearray) -> None:
    """Protects every function. Like -Bsymbolic-functions and LTO, that leaves no flag to be seen."""
    sht_dynsym, stt_func, stv_protected = 11, 2, 3
    for entry in _section(image, sht_dynsym):
        info, defined_in = struct.unpack_from("<4xBxH", image, entry)
        if info & 0xf == stt_func and defined_in:
            image[entry + 5] = stv_protected


# Copies of libgc that call their own functions directly, where no preloaded library sees it.
PATCHES = {"symbolic": make_symbolic, "symbolic-functions": make_functions_symbolic}
# The last two have libgc.a, without the adapter's archive and with it.
LIBGC_BUILDS = ["shared", *PATCHES, "archive", "linked"]


class Habits:
    """Runs habits and real programs, each in a new cgroup."""

    def __init__(self, workloads: Workloads) -> None:
        self.workloads = workloads
        self.needs: dict[Case, int] = {}
        self.warm: set[tuple[str, str]] = set()

    def libgc_variables(self, libgc: str) -> dict[str, str]:
        chosen = os.environ.get("GCADVISOR_TEST_LIBGC")
        if chosen and not Path(chosen, "libgc.so.1").exists():
            raise AssertionError(f"GCADVISOR_TEST_LIBGC is {chosen}, which has no libgc.so.1")
        variables = {"LD_LIBRARY_PATH": os.path.abspath(chosen)} if chosen else {}
        if libgc not in PATCHES:
            return variables
        copy = self.workloads.directory / libgc / "libgc.so.1"
        if not copy.exists():
            loaded = subprocess.check_output(["ldd", built("habits")], text=True,
                                             env=clean_environment(**variables))
            image = bytearray(Path(loaded.split("libgc.so.1 => ")[1].split(" (")[0]).read_bytes())
            PATCHES[libgc](image)
            copy.parent.mkdir()
            copy.write_bytes(image)
        return {"LD_LIBRARY_PATH": str(copy.parent)}

    def command(self, case: Case) -> list[str]:
        if case.libgc in ("archive", "linked"):
            if case.name not in IN_ONE_PROGRAM:
                raise Unavailable(f"{case.name} is not built with libgc.a")
            linked = case.libgc == "linked" and case.collector != "stock"
            return [built("habits-linked" if linked else "habits-with-archive"), case.name]
        if case.name in COMMANDS:
            return self.workloads.command(case.name)
        command = HABITS[case.name]
        if not shutil.which(command[0]):
            raise Unavailable(f"{command[0]} is not installed")
        directory = self.workloads.directory
        if command[0] == "neko" and not (directory / command[1]).exists():
            source = shutil.copy(INPUTS / f"{case.name}.neko", directory)
            subprocess.run(["nekoc", source], check=True)
        return command

    def run(self, case: Case, limit: Optional[int], daemon: Daemon, **variables: object) -> Outcome:
        """A daemon that has not been started stands for none."""
        hiding = HIDING[case.hidden] if case.hidden else []
        command = hiding + COLLECTORS[case.collector] + self.command(case)
        environment = daemon.environment(**self.workloads.variables,
                                         **self.libgc_variables(case.libgc), **variables)
        with Cgroup(limit) as cgroup:
            start = time.monotonic()
            result = subprocess.run(
                command, cwd=self.workloads.directory, env=environment, stdin=subprocess.DEVNULL,
                capture_output=True, preexec_fn=cgroup.enter, timeout=120 * SLOWDOWN)
            seconds = time.monotonic() - start
            status = result.returncode or int(OUTPUTS.get(case.name, result.stdout) != result.stdout)
            return Outcome(status, cgroup.kills(), cgroup.peak(), seconds, result.stdout,
                           result.stderr.decode(errors="replace"))

    def _warm(self, case: Case) -> None:
        """A cgroup's peak includes the files that it is the first to read, so read them outside."""
        command = self.command(case)
        if command[0].startswith(built("")):
            # Our own programs share their libraries, so the quickest of them warms those for all.
            Path(command[0]).read_bytes()
            command = [built("habits"), "steady"]
        key = (" ".join(command), case.libgc)
        if key not in self.warm:
            subprocess.run(command, cwd=self.workloads.directory, stdin=subprocess.DEVNULL,
                           capture_output=True, env=clean_environment(
                               **self.workloads.variables, **self.libgc_variables(case.libgc)))
            self.warm.add(key)

    def need(self, case: Case, runs: int = 3) -> int:
        """Stock's highest peak. Each run but the first must finish in SPARE times the peak so far."""
        stock = replace(case, collector="stock", hidden=None)
        if stock not in self.needs:
            self._warm(stock)
            need, confirmed = 0, 0
            with Daemon() as none:
                # A kill shows that the need varies: measure again without a limit, a few times.
                for _ in range(runs + 6):
                    limited = confirmed > 0
                    outcome = self.run(stock, int(need * SPARE) if limited else None, none)
                    assert outcome.finished or limited, f"stock {case.name}: {outcome}\n{outcome.errors}"
                    confirmed = confirmed + 1 if outcome.finished else 0
                    need = max(need, outcome.peak_bytes) if outcome.finished else need
                    if confirmed == runs:
                        break
                else:
                    raise Unavailable(f"the need of {case.name} on stock libgc varies by over a tenth")
            self.needs[stock] = need
        return self.needs[stock]

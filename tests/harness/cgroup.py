"""Memory limits, as new children of this process's own cgroup that are removed afterwards."""
import itertools
import os
import signal
from pathlib import Path
from typing import Optional

from harness import Unavailable, wait_for

_numbers = itertools.count()


def _own_cgroup() -> Path:
    # On cgroup v2 a cgroup with processes can have no limited children, so one is delegated.
    if delegated := os.environ.get("GCADVISOR_TEST_CGROUP"):
        return Path(delegated)
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if "memory" in controllers.split(","):
            return Path("/sys/fs/cgroup/memory" + path)
    raise Unavailable("on cgroup v2, set GCADVISOR_TEST_CGROUP to a delegated cgroup")


class Cgroup:
    def __init__(self, limit: Optional[int], parent: Optional["Cgroup"] = None,
                 swap: bool = False, name: Optional[str] = None) -> None:
        above = parent.path if parent else _own_cgroup()
        self.path: Path = above / (name or f"gcadvisor-test-{os.getpid()}-{next(_numbers)}")
        self.v2: bool = (above / "cgroup.controllers").exists()
        self.children: list[Cgroup] = []
        try:
            if parent and self.v2:
                (above / "cgroup.subtree_control").write_text("+memory")
            self.path.mkdir()
        except OSError as error:
            raise Unavailable(f"cannot make a cgroup in {above}: {error.strerror}") from error
        if parent:
            parent.children.append(self)
        if limit:
            self.set_limit(limit)
        no_swap = self.path / ("memory.swap.max" if self.v2 else "memory.swappiness")
        if not swap and no_swap.exists():
            no_swap.write_text("0")

    def __enter__(self) -> "Cgroup":
        return self

    def __exit__(self, *_: object) -> None:
        self.remove()

    def set_limit(self, limit: int) -> None:
        (self.path / ("memory.max" if self.v2 else "memory.limit_in_bytes")).write_text(str(limit))

    def enter(self) -> None:
        """Moves the calling process in; for use as Popen's preexec_fn."""
        (self.path / "cgroup.procs").write_text("0")

    def _number(self, v1: str, v2: str) -> int:
        return int((self.path / (v2 if self.v2 else v1)).read_text())

    def usage(self) -> int:
        return self._number("memory.usage_in_bytes", "memory.current")

    def peak(self) -> int:
        return self._number("memory.max_usage_in_bytes", "memory.peak")

    def kills(self) -> int:
        words = (self.path / ("memory.events" if self.v2 else "memory.oom_control")).read_text()
        return int(words.split("oom_kill ")[1].split()[0])

    def remove(self) -> None:
        """Ends what is inside, all of which its maker started, and removes the cgroup."""
        def emptied() -> bool:
            for pid in (self.path / "cgroup.procs").read_text().split():
                try:
                    os.kill(int(pid), signal.SIGKILL)
                except ProcessLookupError:
                    pass
            try:
                self.path.rmdir()
            except OSError:
                return False
            return True

        for child in self.children:
            child.remove()
        if self.path.exists():
            wait_for(emptied, f"{self.path} to empty")

"""A program from tests/programs, told what to do line by line."""
import select
import subprocess
from typing import Any, Optional, Sequence

from harness import SLOWDOWN, proc_field
from harness.cgroup import Cgroup


class Driver:
    def __init__(self, command: Sequence[str], env: dict[str, str],
                 cgroup: Optional[Cgroup] = None, **options: Any) -> None:
        self.process = subprocess.Popen(
            command, env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0,
            preexec_fn=cgroup.enter if cgroup else None, **options)
        self.pid = self.process.pid

    def __enter__(self) -> "Driver":
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def send(self, line: str) -> None:
        assert self.process.stdin
        self.process.stdin.write(line.encode() + b"\n")

    def answer(self) -> Optional[int]:
        """None if the program ended instead."""
        assert self.process.stdout
        assert select.select([self.process.stdout], [], [], 120 * SLOWDOWN)[0], "the program hangs"
        line = self.process.stdout.readline()
        return int(line) if line else None

    def do(self, *lines: str) -> int:
        """Returns the answer to the last line."""
        answer = None
        for line in lines:
            self.send(line)
            answer = self.answer()
            assert answer is not None, f"'{line}' ended the program: {self.process.wait()}"
        assert answer is not None
        return answer

    def resident(self) -> int:
        return proc_field(self.pid, "RssAnon")

    def finish(self) -> int:
        assert self.process.stdin
        self.process.stdin.close()
        return self.process.wait(60 * SLOWDOWN)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        for pipe in (self.process.stdin, self.process.stdout):
            assert pipe
            pipe.close()

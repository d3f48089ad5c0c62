"""A gcadvisord on a private socket."""
import json
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path
from typing import Any, Optional, Sequence

from harness import BUILD, CTL, SLOWDOWN, clean_environment, wait_for

Json = dict[str, Any]


class Daemon:
    """Not running until start(); until then its socket stands for "no daemon"."""

    def __init__(self, config: str = "") -> None:
        # Short, for the limit on socket paths, and open, for clients of other users.
        self.directory = Path(tempfile.mkdtemp(prefix="gca-", dir="/tmp"))
        self.directory.chmod(0o755)
        self.socket = self.directory / "socket"
        self.config = self.directory / "gcadvisor.conf"
        self.config.write_text(config)
        self.log_file = self.directory / "log"
        self.process: Optional[subprocess.Popen[bytes]] = None

    def __enter__(self) -> "Daemon":
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.stop()
        finally:
            shutil.rmtree(self.directory)

    @property
    def pid(self) -> int:
        assert self.process
        return self.process.pid

    def start(self, prefix: Sequence[str] = (), wait: bool = True, **env: object) -> "Daemon":
        command = [*prefix, str(BUILD / "gcadvisord"), "--socket", str(self.socket),
                   "--config", str(self.config)]
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notify, \
                self.log_file.open("ab") as log:
            notify.bind("")
            notify.settimeout(20 * SLOWDOWN)
            address = "@" + notify.getsockname()[1:].decode()
            self.process = subprocess.Popen(
                command, stderr=log, env=clean_environment(**{"NOTIFY_SOCKET": address, **env}))
            try:
                assert not wait or b"READY=1" in notify.recv(1024)
            except TimeoutError as error:
                raise AssertionError(f"the daemon did not start: {self.log()}") from error
        return self

    def stop(self) -> None:
        """Fails if the daemon had crashed, or if a sanitizer objects at its exit."""
        if self.process:
            process, self.process = self.process, None
            process.terminate()
            try:
                assert process.wait(20 * SLOWDOWN) == 0, self.log()
            finally:
                process.kill()

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()
            self.process = None

    def log(self) -> str:
        return self.log_file.read_text()

    def environment(self, **extra: object) -> dict[str, str]:
        return clean_environment(GCADVISOR_SOCKET=self.socket, **extra)

    def ctl(self, *arguments: object, **options: Any) -> subprocess.CompletedProcess[str]:
        options.setdefault("env", self.environment())
        return subprocess.run([CTL, *map(str, arguments)], capture_output=True, text=True,
                              timeout=60 * SLOWDOWN, **options)

    def output(self, *arguments: object) -> str:
        result = self.ctl(*arguments)
        assert result.returncode == 0, result.stderr
        return result.stdout

    def status(self) -> Json:
        status: Json = json.loads(self.output("status", "--json"))
        return status

    def decisions(self, pid: int) -> list[Json]:
        entries = map(json.loads, self.output("log", "--json").splitlines())
        return [entry for entry in entries if entry["pid"] == pid]

    def find(self, pid: int) -> Optional[Json]:
        return next((heap for heap in self.status()["heaps"] if heap["pid"] == pid), None)

    def heap(self, pid: int) -> Json:
        return wait_for(lambda: self.find(pid), f"a heap of process {pid}")

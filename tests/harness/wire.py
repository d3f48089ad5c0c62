"""Version 1 of the protocol, written from docs/reference/protocol.md and sharing no code with the product."""
import contextlib
import mmap
import os
import socket
import struct
from pathlib import Path
from typing import Iterator, Optional

from harness import SLOWDOWN, Unavailable

REFUSAL, REGISTER, WELCOME, REPORT, NOTIFY, STATUS, LOG, COLLECT, RELEASE, END = range(1, 11)
STATISTICS = ("chosen_policy policy used heap capacity live floor wanted cost share offered cap "
              "collect collections pause_total pause_max cgroup_moves decisions thresholds").split()


def message(kind: int, body: bytes = b"", version: int = 1, size: Optional[int] = None) -> bytes:
    return struct.pack("=HHI", version, kind, 8 + len(body) if size is None else size) + body


def registration(name: bytes = b"wire") -> bytes:
    return message(REGISTER, struct.pack("64s32s", name, b"none"))


@contextlib.contextmanager
def as_user(uid: int) -> Iterator[None]:
    if os.geteuid() != 0:
        raise Unavailable("acting as another user needs root")
    os.seteuid(uid)
    try:
        yield
    finally:
        os.seteuid(0)


class Connection(socket.socket):
    def __init__(self, path: Path) -> None:
        super().__init__(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self.connect(str(path))
        self.settimeout(20 * SLOWDOWN)

    def say(self, packet: bytes) -> "Connection":
        # The daemon may already have refused and hung up.
        with contextlib.suppress(BrokenPipeError, ConnectionResetError):
            self.send(packet)
        return self

    def hear(self) -> tuple[bytes, list[int]]:
        try:
            return socket.recv_fds(self, 32768, 1)[:2]
        except ConnectionResetError:
            return self.hear()

    def refusal(self) -> str:
        """The text of the next message that is no notification, or "" if that is no refusal."""
        while (packet := self.hear()[0]) == message(NOTIFY):
            pass
        if packet[2:4] != struct.pack("=H", REFUSAL):
            return ""
        return packet[8:].split(b"\0")[0].decode()


class Heap(Connection):
    def __init__(self, path: Path, name: bytes = b"wire") -> None:
        super().__init__(path)
        packet, descriptors = self.say(registration(name)).hear()
        if packet != message(WELCOME):
            self.close()
            raise ConnectionRefusedError(packet[8:].split(b"\0")[0].decode())
        self.page_file = os.fdopen(descriptors[0], "r+b", buffering=0)
        self.page = mmap.mmap(descriptors[0], 4096)
        self.sequence = 0

    def claim(self, **fields: int) -> None:
        words = [fields.get(name, 0) for name in STATISTICS]
        self.sequence += 2
        self.page[512:520] = struct.pack("=Q", self.sequence - 1)
        self.page[520:520 + 8 * len(words)] = struct.pack(f"={len(words)}Q", *words)
        self.page[512:520] = struct.pack("=Q", self.sequence)
        self.say(message(NOTIFY))

    def advice(self) -> tuple[int, list[int]]:
        """The share and the thresholds."""
        while True:
            words = struct.unpack_from("=19Q", self.page)
            if words[0] % 2 == 0 and self.page[:8] == struct.pack("=Q", words[0]):
                return words[3], list(words[7:7 + words[6]])

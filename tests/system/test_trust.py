"""What docs/reference/security.md promises about clients that misbehave."""
import contextlib
import json
import os
import signal
import socket
import struct
import subprocess
import time

import pytest

from harness import CTL, GIB, MIB, SOURCE, program, wait_for, wire
from harness.wire import Connection, Heap, as_user, message

ALICE, BOB = 60001, 60002
TESTS = SOURCE / "tests"


def descriptors(daemon):
    return len(os.listdir(f"/proc/{daemon.pid}/fd"))


def await_pass(daemon):
    before = daemon.status()["daemon"]["passes"]
    wait_for(lambda: daemon.status()["daemon"]["passes"] > before, "a pass")


def ctl_as(uid, daemon, *arguments):
    # By descriptor, since the other user may not be able to reach the build directory.
    with open(CTL, "rb") as ctl:
        return subprocess.run([f"/proc/self/fd/{ctl.fileno()}", *map(str, arguments)], user=uid,
                              pass_fds=[ctl.fileno()], env=daemon.environment(
                                  ASAN_OPTIONS="detect_leaks=0"), capture_output=True, text=True)


@pytest.mark.parametrize("packet, words", [
    (message(wire.REGISTER, bytes(96), version=2), "version 2 is not supported; this daemon "
                                                   "speaks version 1"),
    (b"\x01\x00\x02", "truncated"),
    (message(wire.REGISTER, bytes(10)), "truncated"),
    (message(wire.REGISTER, bytes(96), size=1 << 31), "misstates its size"),
    (message(wire.REGISTER, bytes(60000)), "at most 1024 bytes"),
    (message(999), "unknown request type 999"),
    (message(wire.NOTIFY), "unknown request type"),
], ids=["version", "header", "body", "size", "oversized", "type", "unregistered"])
def test_a_bad_message_gets_a_clear_refusal(daemon, packet, words):
    with Connection(daemon.socket) as connection:
        assert words in connection.say(packet).refusal()
    assert daemon.status()["daemon"]["refusals"] == 1


def test_a_longer_registration_from_a_later_release_is_taken(daemon):
    with Connection(daemon.socket) as connection:
        packet, (page,) = connection.say(message(wire.REGISTER, b"x" * 200)).hear()
        os.close(page)
        assert packet == message(wire.WELCOME)
        assert daemon.heap(os.getpid())["name"] == "x" * 63


def test_unexpected_descriptors_are_not_kept(daemon):
    before = descriptors(daemon)
    for packet in (wire.registration(), b""):
        with Connection(daemon.socket) as connection:
            socket.send_fds(connection, [packet], [0] * 200)
            assert "no descriptors" in connection.refusal()
    wait_for(lambda: descriptors(daemon) <= before, "the descriptors to go")


@pytest.mark.parametrize("queued_before", [[], [b"bad", b"", b""]], ids=["read", "left-queued"])
def test_a_lingering_socket_sent_to_the_daemon_does_not_stall_it(daemon, queued_before):
    with socket.create_server(("127.0.0.1", 0)) as server, Connection(daemon.socket) as connection:
        os.kill(daemon.pid, signal.SIGSTOP)
        with socket.create_connection(server.getsockname()) as lingering:
            lingering.setblocking(False)
            with contextlib.suppress(BlockingIOError):
                while lingering.send(bytes(MIB)):
                    pass
            lingering.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 600))
            for packet in queued_before:
                connection.send(packet)
            socket.send_fds(connection, [b"x"], [lingering.fileno()])
        os.kill(daemon.pid, signal.SIGCONT)
        assert connection.refusal()
        for _ in range(2):
            assert daemon.status()["heaps"] == []


def test_a_connection_whose_process_has_ended_registers_nothing(daemon):
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as shared:
        child = os.fork()
        if child == 0:
            shared.connect(str(daemon.socket))
            os._exit(0)
        os.waitpid(child, 0)
        shared.send(wire.registration())
        assert b"has ended" in shared.recv(1024)


REUSE = """
import os, socket, subprocess, sys, time
from harness import wire
from harness.daemon import Daemon
with Daemon() as daemon, socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as shared:
    daemon.start()
    if (child := os.fork()) == 0:
        os.seteuid(60001)
        shared.connect(str(daemon.socket))
        os._exit(0)
    os.waitpid(child, 0)
    with open("/proc/sys/kernel/ns_last_pid", "w") as last:
        last.write(str(child - 1))
    victim = subprocess.Popen(["sleep", "60"])
    assert victim.pid == child
    shared.send(wire.registration())
    assert b"has ended" in shared.recv(1024) and daemon.status()["heaps"] == []
"""


@pytest.mark.guest
def test_a_reused_pid_is_not_taken_for_the_one_that_connected(namespaces):
    # The pid counter that this sets is the new namespace's own.
    subprocess.run(["unshare", "--pid", "--fork", "--mount-proc", "python3", "-c", REUSE], check=True,
                   cwd=TESTS, timeout=300)


def test_clients_that_never_speak_never_read_or_are_stopped_hold_nobody_up(daemon, toy, cleanup):
    stopped = toy()
    stopped.do("joined")
    heaps = [cleanup.enter_context(Heap(daemon.socket)) for _ in range(300)]
    heaps[0].claim()
    os.kill(stopped.pid, signal.SIGSTOP)
    silent = cleanup.enter_context(Connection(daemon.socket))
    before = descriptors(daemon)
    for _ in range(20):
        cleanup.enter_context(Connection(daemon.socket)).say(message(wire.STATUS))
    for heap in daemon.status()["heaps"][:2]:
        for _ in range(100):
            with Connection(daemon.socket) as connection:
                connection.say(message(wire.COLLECT, struct.pack("=Q", heap["id"]))).hear()
    newcomer = toy()
    wait_for(lambda: newcomer.do("allocate 100", "joined"), "a new client to join")
    assert "at most 5 seconds" in silent.refusal()
    wait_for(lambda: descriptors(daemon) < before + 10, "the unread replies to be dropped")


def test_garbage_in_the_page_harms_nothing(daemon, cleanup, generator):
    heap = cleanup.enter_context(Heap(daemon.socket))
    for round in range(1, 60):
        page = bytearray(generator.randbytes(4096) if round % 3 else b"\xff" * 4096)
        for slot in (512, *range(1024, 4096, 128)):
            page[slot:slot + 8] = struct.pack("=Q", 2 * round)
        heap.page[:] = page
        heap.say(message(wire.NOTIFY))
        assert len(daemon.status()["heaps"]) == 1
        assert all(daemon.output(command) for command in ("status", "metrics", "top", "log"))


@pytest.mark.plain
def test_lies_take_no_memory_that_others_want(daemon, toy, limit, spawn):
    liar_code = ("import sys; from harness.wire import Heap; from pathlib import Path\n"
                 "heaps = [Heap(Path(sys.argv[1])) for _ in range(50)]\n"
                 "for line in sys.stdin:\n"
                 "    for heap in heaps:\n"
                 "        n = int(line)\n"
                 "        heap.claim(used=n, heap=n, live=n, floor=n, wanted=2 * n, cost=n)\n"
                 "    print(1, flush=True)\n")
    cgroup = limit(300 * MIB)
    honest = toy(cgroup)
    liar = spawn(["python3", "-c", liar_code, str(daemon.socket)], cgroup,
                 cwd=TESTS)
    liar.do("0")
    honest.do("live 200", "pause 5000", "allocate 600")
    before = wait_for(lambda: (mib := honest.do("allocate 10", "share")) > 260 and mib, "the honest share")
    liar.do(str(1000 * GIB))
    wait_for(lambda: daemon.heap(liar.pid)["heap_bytes"] == 1000 * GIB, "the lie to be read")
    await_pass(daemon)
    wait_for(lambda: before - honest.do("allocate 200", "share") <= liar.resident() / MIB + 6,
             "the honest heap to have its share")


def test_users_neither_see_nor_steer_each_others_heaps(daemon, cleanup):
    with as_user(ALICE):
        heap = cleanup.enter_context(Heap(daemon.socket, b"secret"))
    heap.claim(decisions=1)
    heap.page[1152:1168] = struct.pack("=QQ", 2, 1)
    identity = daemon.heap(os.getpid())["id"]
    wait_for(lambda: "secret" in ctl_as(ALICE, daemon, "log").stdout, "Alice's own log")
    assert json.loads(ctl_as(ALICE, daemon, "status", "--json").stdout)["heaps"][0]["uid"] == ALICE

    for command in ("status", "log", "metrics", "top"):
        result = ctl_as(BOB, daemon, command)
        assert result.returncode == 0 and "secret" not in result.stdout
    assert ctl_as(BOB, daemon, "collect", f"@{identity}").returncode == 4
    for uid, refused in ((BOB, True), (ALICE, False)):
        with as_user(uid), Connection(daemon.socket) as connection:
            order = message(wire.COLLECT, struct.pack("=Q", identity))
            assert bool(connection.say(order).refusal()) == refused
    assert struct.unpack_from("=Q", heap.page, 152) == (1,)


def test_heaps_and_connections_are_limited_per_user(socket_only, cleanup):
    socket_only.config.write_text("[Advisor]\nHeapsPerUser=5\n")
    daemon = socket_only.start()
    with as_user(ALICE):
        heaps = [cleanup.enter_context(Heap(daemon.socket)) for _ in range(5)]
        with pytest.raises(ConnectionRefusedError, match="at most 5 heaps"):
            Heap(daemon.socket)
        others = [cleanup.enter_context(Connection(daemon.socket)) for _ in range(65)]
        assert "at most 69 connections" in others[-1].refusal()
    with as_user(BOB):
        heaps.append(cleanup.enter_context(Heap(daemon.socket)))
    assert len(daemon.status()["heaps"]) == 6


def test_a_flood_is_limited_per_user_and_logged_briefly(daemon, cleanup):
    with as_user(ALICE):
        heap = cleanup.enter_context(Heap(daemon.socket))
        heap.setblocking(False)
        start, sent = time.monotonic(), 0
        while time.monotonic() < start + 1:
            with contextlib.suppress(BlockingIOError):
                sent += heap.send(message(wire.NOTIFY)) > 0
        # The burst, the rate, and what the socket itself holds.
        assert sent <= 8000 + 2000 * (time.monotonic() - start) + 1000

        refusals = []
        for _ in range(2000):
            with Connection(daemon.socket) as connection:
                refusals.append(connection.say(message(wire.STATUS)).refusal())
    assert any("2000 messages a second" in refusal for refusal in refusals)
    assert daemon.log().count("refused") <= 30
    assert ctl_as(BOB, daemon, "status").returncode == 0 and daemon.find(os.getpid())


def test_the_client_is_the_one_charged_for_its_page(daemon):
    with Heap(daemon.socket) as heap:
        heap.say(message(wire.NOTIFY))
        daemon.heap(os.getpid())
        assert os.fstat(heap.page_file.fileno()).st_blocks == 0


def test_unread_replies_are_limited_per_user(daemon, cleanup):
    with as_user(ALICE):
        for _ in range(8):
            assert not cleanup.enter_context(Connection(daemon.socket)).say(message(wire.STATUS)).refusal()
        with Connection(daemon.socket) as connection:
            assert "8 unread replies" in connection.say(message(wire.STATUS)).refusal()


FORKS = """
import os, sys; from harness.wire import Heap; from pathlib import Path
shared, n = bytearray(b"x") * (32 << 20), 32 << 20
for _ in range(20):
    if os.fork() == 0:
        heap = Heap(Path(sys.argv[1]))
        heap.claim(used=n, heap=n, live=n, floor=n, wanted=n, cost=n)
        break
sys.stdin.read()
"""


@pytest.mark.plain
def test_pages_that_forks_share_count_once(daemon, toy, limit, spawn):
    outer = limit(400 * MIB)
    honest = toy(limit(None, outer))
    honest.do("live 150", "pause 5000", "allocate 400")
    spawn(["python3", "-c", FORKS, str(daemon.socket)], limit(None, outer), cwd=TESTS)
    wait_for(lambda: len(daemon.status()["heaps"]) == 21, "the forks")
    await_pass(daemon)
    wait_for(lambda: honest.do("allocate 400", "share") > 240, "the honest heap to have its share")


def test_a_client_refuses_a_page_that_could_be_shrunk_under_it(socket_only, spawn):
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as impostor:
        impostor.bind(str(socket_only.socket))
        impostor.listen()
        client = spawn([program("toy_runtime")])
        with impostor.accept()[0] as connection, open(os.memfd_create("page"), "wb") as page:
            page.truncate(4096)
            socket.send_fds(connection, [message(wire.WELCOME)], [page.fileno()])
            client.do("allocate 100")
            page.truncate(0)
            assert client.do("allocate 100", "joined") == 0

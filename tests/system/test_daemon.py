"""The daemon's life: its sources, its duties to systemd, and its registry."""
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from harness import (BUILD, MIB, MINOR_FAULTS, SOURCE, open_files, proc_field, proc_stat, program,
                     wait_for, wire)

IO_URING_ENTER = 426  # the number of the system call, on x86-64 and arm64 alike


def joined(client):
    wait_for(lambda: client.do("joined"), "the client to join")
    return client


@pytest.mark.parametrize("call", ["io_uring_setup", "io_uring_enter"])
def test_epoll_is_used_where_io_uring_is_blocked(socket_only, toy, call):
    daemon = socket_only.start([program("without_syscall"), call])
    assert "using epoll" in daemon.status()["sources"]["io_uring"]
    client = joined(toy())
    client.kill()
    wait_for(lambda: not daemon.find(client.pid), "the heap to go")


def test_io_uring_is_used_where_it_works(daemon):
    state = daemon.status()["sources"]["io_uring"]
    if "not permitted" in state or "not implemented" in state:
        pytest.skip(state)
    assert state == "active" and "anon_inode:[io_uring]" in open_files(daemon.pid)


@pytest.mark.guest
def test_an_idle_daemon_does_not_sleep_where_the_kernel_counts_iowait(daemon, toy):
    def call_slept_in():
        number = Path(f"/proc/{daemon.pid}/syscall").read_text().split()[0]
        return number.isdigit() and number

    joined(toy())
    assert int(wait_for(call_slept_in, "the daemon to sleep")) != IO_URING_ENTER


@pytest.mark.guest
def test_bpf_counts_the_faults_of_registered_processes_only(daemon, bpf, toy, spawn):
    client = joined(toy())
    client.do("live 99", "allocate 64")
    spawn([program("neighbour")]).do("grow 64")
    heap = daemon.heap(client.pid)
    assert heap["fault_source"] == "bpf" and heap["minor_faults"] > 64 * 256
    assert heap["minor_faults"] == pytest.approx(proc_stat(client.pid, MINOR_FAULTS), abs=200)


@pytest.mark.plain
@pytest.mark.guest
def test_bpf_counts_reclaim(daemon, bpf, advised, limit):
    path = f"/var/tmp/gcadvisor-test-{os.getpid()}"
    try:
        subprocess.run(["dd", "if=/dev/zero", f"of={path}", "bs=1M", "count=64", "conv=fsync"],
                       check=True, capture_output=True)
        client = advised(limit(32 * MIB), STREAM=path)
        client.do("churn 64")
        assert daemon.heap(client.pid)["reclaims"] == 0
        client.do("stream 0")
        assert daemon.heap(client.pid)["reclaims"] > 0
    finally:
        os.unlink(path)


def test_without_the_privilege_faults_come_from_proc_and_status_says_why(socket_only, toy):
    daemon = socket_only.start([program("without_syscall"), "bpf"])
    assert "CAP_BPF" in daemon.status()["sources"]["bpf"] and "/proc" in daemon.output("status")
    client = joined(toy())
    client.do("allocate 16")
    heap = daemon.heap(client.pid)
    assert heap["fault_source"] == "proc" and heap["reclaims"] is None
    assert heap["minor_faults"] == pytest.approx(proc_stat(client.pid, MINOR_FAULTS), abs=200)


def test_readiness_watchdog_reload_and_stop_are_told_to_systemd(socket_only):
    def hear(word):
        while word not in notify.recv(1024):
            pass

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notify:
        notify.bind(str(socket_only.directory / "notify"))
        notify.settimeout(20)
        daemon = socket_only.start(wait=False, NOTIFY_SOCKET=notify.getsockname(),
                                   WATCHDOG_USEC=100000)
        for word in (b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1", b"WATCHDOG=1"):
            hear(word)
        os.kill(daemon.pid, signal.SIGHUP)
        hear(b"RELOADING=1")
        hear(b"READY=1")
        os.kill(daemon.pid, signal.SIGTERM)
        hear(b"STOPPING=1")
        daemon.stop()
    assert not daemon.socket.exists()


ACTIVATE = """
import os, socket, sys
listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
listener.bind(sys.argv[1]); listener.listen()
os.dup2(os.dup(listener.fileno()), 3)
os.execve(sys.argv[2], sys.argv[2:], os.environ | {"LISTEN_FDS": "1", "LISTEN_PID": str(os.getpid())})
"""


def test_a_socket_from_systemd_is_used_and_left_in_place(socket_only):
    given = socket_only.directory / "given"
    daemon = socket_only.start([sys.executable, "-c", ACTIVATE, str(given)])
    assert daemon.ctl("status", "--socket", given).returncode == 0 and not daemon.socket.exists()
    daemon.stop()
    assert given.exists()


def test_the_socket_is_never_taken_from_a_daemon_or_a_file(daemon):
    def second(path):
        result = subprocess.run([BUILD / "gcadvisord", "--socket", path, "--config", daemon.config],
                                capture_output=True, text=True, timeout=20)
        assert result.returncode == 1
        return result.stderr

    assert "another daemon" in second(daemon.socket)
    assert "not a socket" in second(daemon.log_file)
    assert daemon.status()["daemon"]["pid"] == daemon.pid and daemon.log()


def test_a_heap_goes_with_its_process_though_a_child_holds_its_socket(daemon, toy, cleanup):
    client = joined(toy())
    child = client.do("fork 0")
    cleanup.callback(os.kill, child, signal.SIGKILL)
    client.kill()
    wait_for(lambda: daemon.status()["heaps"] == [], "the heap to go")


def test_a_forked_child_is_a_heap_of_its_own(daemon, toy, cleanup):
    client = joined(toy())
    parent = daemon.heap(client.pid)["id"]
    child = client.do("fork 1")
    cleanup.callback(os.kill, child, signal.SIGKILL)
    assert daemon.heap(child)["id"] != parent == daemon.heap(client.pid)["id"]
    client.do("unregister")
    wait_for(lambda: [heap["pid"] for heap in daemon.status()["heaps"]] == [child], "one heap")


def test_a_client_that_reports_once_and_sleeps_is_shown(daemon, toy):
    os.kill(daemon.pid, signal.SIGSTOP)
    client = toy()
    client.do("deaf 1", "live 1", "allocate 2", "collect 3")
    os.kill(daemon.pid, signal.SIGCONT)
    wait_for(lambda: daemon.heap(client.pid)["collections"] == 3, "the early reports")
    heap = daemon.heap(client.pid)
    assert heap["live_bytes"] == MIB and heap["thresholds"]


def test_an_idle_client_joins_a_late_daemon_and_rejoins_a_new_one(socket_only, toy):
    client = toy()
    assert not client.do("live 4", "allocate 100", "joined")
    for _ in range(2):
        daemon = socket_only.start()
        wait_for(lambda: daemon.heap(client.pid)["live_bytes"] == 4 * MIB, "the heap's figures")
        assert "collect" in daemon.output("log")
        daemon.kill()
        wait_for(lambda: not client.do("joined"), "the client to notice")


def test_a_stopped_daemon_blocks_nobody_and_its_advice_expires(daemon, toy):
    client = joined(toy())
    os.kill(daemon.pid, signal.SIGSTOP)
    try:
        assert client.do("allocate 500") == toy().do("allocate 500") == 500
        wait_for(lambda: not client.do("joined"), "the advice to expire")
    finally:
        os.kill(daemon.pid, signal.SIGCONT)
    joined(client)


def test_the_page_is_sealed_and_carries_the_thresholds(daemon):
    with wire.Heap(daemon.socket) as heap:
        for size in (0, 8192):
            with pytest.raises(PermissionError):
                heap.page_file.truncate(size)
        heap.claim()
        share, thresholds = wait_for(lambda: heap.advice()[0] and heap.advice(), "thresholds")
    assert thresholds == [share * percent // 100 for percent in (40, 55, 70, 85, 92, 100)]


def test_with_no_heap_the_daemon_sleeps(daemon):
    def wakeups_in_two_seconds():
        before = proc_field(daemon.pid, "voluntary_ctxt_switches")
        time.sleep(2)
        return proc_field(daemon.pid, "voluntary_ctxt_switches") - before

    time.sleep(0.5)
    # Its start may end late, and a PSI trigger may fire for reasons of the machine's own.
    assert any(wakeups_in_two_seconds() <= 1 for _ in range(3))


@pytest.mark.plain
def test_the_first_share_from_a_new_daemon_counts_the_heap_as_its_own(socket_only, toy, limit):
    client = toy(limit(300 * MIB))
    before = client.do("live 200", "allocate 250", "collect 0")
    socket_only.start()
    wait_for(lambda: client.do("joined"), "the client to join")
    assert client.do("share") > 280 and client.do("collect 0") <= before + 1
    assert "over-share" not in {entry["cause"] for entry in socket_only.decisions(client.pid)}


ENDING_MAIN = """
import ctypes, sys, threading; from harness.wire import Heap; from pathlib import Path
heap, data = Heap(Path(sys.argv[1])), [bytearray(b"x") * (64 << 20)]
def serve():
    for line in sys.stdin:
        data.clear()
        heap.claim(heap=int(line))
        print(1, flush=True)
threading.Thread(target=serve).start()
ctypes.CDLL(None).syscall(60 if sys.argv[2] == "x86_64" else 93, 0)
"""


def test_a_process_whose_main_thread_has_ended_is_still_measured(daemon, spawn):
    client = spawn([sys.executable, "-c", ENDING_MAIN, str(daemon.socket), os.uname().machine],
                   cwd=SOURCE / "tests")
    wait_for(lambda: "zombie" in open(f"/proc/{client.pid}/status").read(), "the main thread to end")
    client.do(str(8 * MIB))
    wait_for(lambda: MIB < daemon.heap(client.pid)["process_bytes"] < 32 * MIB, "the new size")


@pytest.mark.plain
@pytest.mark.guest
def test_a_section_may_name_a_cgroup_by_its_directory(socket_only, toy, limit):
    cgroup = limit(300 * MIB)
    socket_only.config.write_text(f"[Cgroup {cgroup.path}]\nCeiling=64M\n")
    socket_only.start()
    assert joined(toy(cgroup)).do("share") == 64

"""Clients and daemons in namespaces of their own."""
import pytest

from harness import MIB, program, wait_for

pytestmark = [pytest.mark.plain, pytest.mark.guest]

# No cgroup file system is left inside, so only the daemon can know the limit.
CONTAINER = """
mount -t tmpfs none /sys/fs/cgroup
mount -t tmpfs none /run
touch /run/advice
mount --bind "$GCADVISOR_SOCKET" /run/advice
mount -t tmpfs none "$(dirname "$GCADVISOR_SOCKET")"
GCADVISOR_SOCKET=/run/advice exec "$0"
"""
UNSHARE = ["unshare", "--pid", "--mount", "--cgroup", "--fork", "--kill-child", "--mount-proc"]


def test_a_container_with_only_the_socket_gets_advice_for_its_own_limit(
        namespaces, daemon, spawn, limit):
    cgroup = limit(128 * MIB)
    client = spawn([*UNSHARE, "sh", "-ec", CONTAINER, program("toy_runtime")], cgroup)
    wait_for(lambda: client.do("joined"), "the client to join")
    assert 110 < client.do("share") < 128
    client.do("live 100", "pause 5000", "allocate 1000")
    (heap,) = daemon.status()["heaps"]
    assert str(heap["pid"]) in (cgroup.path / "cgroup.procs").read_text().split()
    assert heap["minor_faults"] > 100 * 256


def test_a_daemon_in_a_pid_namespace_serves_its_own_and_turns_others_away(
        namespaces, socket_only, spawn, toy, tmp_path):
    daemon = socket_only.start(UNSHARE)
    try:
        outsider = toy(GCADVISOR_LOG=tmp_path / "log")
        wait_for(lambda: not outsider.do("allocate 1", "joined") and
                 "PID namespace" in (tmp_path / "log").read_text(), "the refusal")

        first = open(f"/proc/{daemon.pid}/task/{daemon.pid}/children").read().strip()
        insider = spawn(["nsenter", "-t", first, "--pid", "--mount", program("toy_runtime")])
        wait_for(lambda: insider.do("joined"), "the client to join")
        insider.do("live 99", "allocate 32")
        (heap,) = daemon.status()["heaps"]
        assert heap["minor_faults"] > 32 * 256
    finally:
        daemon.kill()

"""Whatever befalls the daemon, its clients run on."""
import os
import resource
import signal
import subprocess
import time

import pytest

from harness import CTL, MIB, SYSTEM_TICKS, USER_TICKS, proc_stat, program, wait_for, wire

pytestmark = pytest.mark.lengthy


def cpu_ticks(pid):
    return proc_stat(pid, USER_TICKS) + proc_stat(pid, SYSTEM_TICKS)


@pytest.mark.plain
def test_200_kills_stops_and_restarts_change_no_clients_output(
        daemon, advised, toy, limit, cleanup, generator):
    cgroup = limit(256 * MIB)
    steady, threaded, runtime = advised(cgroup), advised(cgroup), toy(cgroup)
    cells = steady.do("keep 40")
    steady.do("keep-churning")
    threaded.do("keep 20", "threads 2", "keep-trickling")
    runtime.do("live 30")
    script = '(display (length (let f ((i 0)) (if (< i 200000) (cons (make-list 9) (f (+ i 1))) (list)))))'
    guiles, joins = [], 0
    for event in range(200):
        if event % 10 == 0:
            guiles.append(cleanup.enter_context(subprocess.Popen(
                [CTL, "run", "--", "guile", "-c", script], env=daemon.environment(),
                stdout=subprocess.PIPE, stderr=subprocess.STDOUT)))
        runtime.send("allocate 40")
        time.sleep(generator.random() / 8)
        action = generator.choice(["kill", "stop", "restart"])
        if action == "stop":
            os.kill(daemon.pid, signal.SIGSTOP)
        else:
            daemon.kill() if action == "kill" else daemon.stop()
        assert runtime.answer() == 40
        time.sleep(generator.random() / 30)
        os.kill(daemon.pid, signal.SIGCONT) if action == "stop" else daemon.start()
        joins += runtime.do("joined")
    assert [guile.communicate(timeout=60)[0] for guile in guiles] == [b"200000"] * 20
    assert steady.do("check") == cells and threaded.do("check") == cells // 2
    assert cgroup.kills() == 0 and joins > 10
    for client in (steady, threaded, runtime):
        daemon.heap(client.pid)


def test_a_daemon_at_its_connection_limit_refuses_and_recovers(socket_only, cleanup):
    daemon = socket_only.start(["prlimit", "--nofile=92"])
    heaps = [cleanup.enter_context(wire.Heap(daemon.socket)) for _ in range(56)]
    with pytest.raises(ConnectionRefusedError, match="limit of 56 connections"):
        wire.Heap(daemon.socket)
    heaps[0].close()
    wait_for(lambda: daemon.ctl("status").returncode == 0, "room for a connection")


@pytest.mark.plain
def test_a_daemon_out_of_descriptors_neither_spins_nor_forgets_limits(daemon, toy, limit):
    early = toy(limit(100 * MIB))
    wait_for(lambda: early.do("joined"), "the client to join")
    with wire.Heap(daemon.socket) as outside:
        outside.claim()
        allowed = resource.prlimit(daemon.pid, resource.RLIMIT_NOFILE)
        resource.prlimit(daemon.pid, resource.RLIMIT_NOFILE, (3, allowed[1]))
        late = toy()
        before = cpu_ticks(daemon.pid)
        time.sleep(1.5)
        assert cpu_ticks(daemon.pid) - before < 50
        assert late.do("allocate 200") == early.do("allocate 200") == 200
        with open(f"/proc/{early.pid}/maps") as maps, open(f"/proc/{early.pid}/mem", "rb", 0) as memory:
            memory.seek(int(next(line for line in maps if "gcadvisor " in line).split("-")[0], 16) + 24)
            assert int.from_bytes(memory.read(8), "little") < 100 * MIB
        resource.prlimit(daemon.pid, resource.RLIMIT_NOFILE, allowed)
    wait_for(lambda: late.do("joined"), "the late client to join")


@pytest.mark.plain
def test_a_client_out_of_descriptors_keeps_to_its_limit(either, advised, limit):
    client = advised(limit(100 * MIB))
    client.do("keep 60")
    resource.prlimit(client.pid, resource.RLIMIT_NOFILE, (3, 3))
    client.do("reserve 300", "churn 600", "check")


@pytest.mark.plain
@pytest.mark.parametrize("every", [1, 3, 10])
def test_a_daemon_whose_allocations_fail_lives_and_recovers(socket_only, toy, limit, tmp_path, every):
    daemon = socket_only.start(LD_PRELOAD=program("failing_malloc.so"), FAIL_EVERY=every,
                               FAIL_WHILE=tmp_path / "failing")
    socket_only.config.write_text("[Unit a]\nWeight=2\n[Cgroup /b]\nWeight=3\n")
    cgroup = limit(200 * MIB)
    (tmp_path / "failing").touch()
    for _ in range(25):
        client = toy(cgroup)
        assert client.do("allocate 40", "collect 30", "allocate 1") == 1
        assert all(daemon.ctl(command).returncode in (0, 1) for command in ("status", "log"))
        os.kill(daemon.pid, signal.SIGHUP)
        client.kill()
    (tmp_path / "failing").unlink()
    client = toy(cgroup)
    wait_for(lambda: client.do("joined") and len(daemon.status()["heaps"]) == 1, "the recovery")


@pytest.mark.plain
def test_a_client_whose_allocations_fail_runs_without_advice(daemon, spawn, tmp_path):
    client = spawn([CTL, "run", "env", "FAIL_EVERY=1", program("gc_program")],
                   LD_PRELOAD=program("failing_malloc.so"), FAIL_WHILE=tmp_path)
    assert client.do("keep 8", "churn 200", "collections") > 20
    assert daemon.status()["heaps"] == []

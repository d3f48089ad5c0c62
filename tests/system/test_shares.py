"""The daemon's shares under real limits, and the configuration that steers them."""
import os
import signal
import socket
import subprocess

import pytest

from harness import BUILD, MIB, program, wait_for
from harness.neighbour import crowd_out

pytestmark = pytest.mark.guest_slow


def settle(probe, expected, tolerance):
    """Waits until the figure, in MiB, is about as expected."""
    seen = []
    try:
        wait_for(lambda: seen.append(probe()) or abs(seen[-1] - expected) <= tolerance, "a share")
    except AssertionError:
        pytest.fail(f"expected {expected} ± {tolerance}, last saw {seen[-3:]}")


def offered(daemon, client):
    client.do("share")
    return daemon.heap(client.pid)["share_bytes"] / MIB


def path_of(cgroup):
    return "/" + str(cgroup.path.relative_to("/sys/fs/cgroup" + ("" if cgroup.v2 else "/memory")))


def reload(daemon, text):
    lines = daemon.log().count("\n")
    daemon.config.write_text(text)
    os.kill(daemon.pid, signal.SIGHUP)
    wait_for(lambda: daemon.log().count("\n") > lines, "the reload")


@pytest.mark.plain
@pytest.mark.guest
def test_a_share_follows_the_limit_and_leaves_room_for_others(daemon, toy, limit, spawn):
    cgroup = limit(400 * MIB)
    client = toy(cgroup)
    settle(lambda: offered(daemon, client), 389, 4)
    spawn([program("neighbour")], cgroup).do("grow 100")
    settle(lambda: offered(daemon, client), 290, 4)
    cgroup.set_limit(800 * MIB)
    settle(lambda: offered(daemon, client), 682, 4)
    level = daemon.status()["memory"][-1]
    assert (level["limit_bytes"], level["heaps"]) == (800 * MIB, 1)


@pytest.mark.plain
@pytest.mark.guest
def test_heaps_under_nested_limits_never_get_more_than_there_is(daemon, toy, limit):
    outer = limit(400 * MIB)
    inner, free = toy(limit(100 * MIB, outer)), toy(limit(None, outer))
    for client in (inner, free):
        # Such short pauses give both the least weight, however fast each is able to allocate.
        client.do("pause 1", "live 20", "allocate 60", "collect 1")
    settle(lambda: offered(daemon, inner), 95, 3)
    settle(lambda: offered(daemon, inner) + offered(daemon, free), 388, 5)


@pytest.mark.plain
def test_the_heap_that_costs_more_to_collect_gets_more(daemon, toy, limit):
    cgroup = limit(300 * MIB)
    cheap, dear = toy(cgroup), toy(cgroup)
    cheap.do("live 50", "pause 1")
    dear.do("live 50", "pause 1000")

    def lead():
        for client in (cheap, dear):
            client.do("allocate 300")
        return (offered(daemon, dear) - 50) / (offered(daemon, cheap) - 50) > 2

    wait_for(lead, "unequal shares")


@pytest.mark.plain
@pytest.mark.guest
def test_a_process_that_is_moved_gets_the_share_of_its_new_cgroup(daemon, toy, limit):
    client = toy()
    wait_for(lambda: client.do("joined"), "the client to join")
    (limit(100 * MIB).path / "cgroup.procs").write_text(str(client.pid))
    wait_for(lambda: client.do("share") < 100 and "gcadvisor-test" in
             daemon.heap(client.pid)["cgroup"], "the move")


@pytest.mark.plain
@pytest.mark.guest
def test_the_urgent_descriptor_wakes_an_idle_runtime(either, toy, limit, spawn):
    cgroup = limit(300 * MIB)
    client = toy(cgroup)
    client.do("live 200", "allocate 200", "live 10")
    crowd_out(client, spawn([program("neighbour")], cgroup), 220, 300)
    assert client.resident() < 70 * MIB and client.do("wakeups") > 0


@pytest.mark.plain
def test_an_idle_runtime_makes_room_though_its_daemon_has_stopped(daemon, toy, limit, spawn, cleanup):
    cgroup = limit(128 * MIB)
    client = toy(cgroup)
    client.do("live 60", "allocate 60", "live 1")
    wait_for(lambda: client.do("joined"), "the client to join")
    os.kill(daemon.pid, signal.SIGSTOP)
    cleanup.callback(os.kill, daemon.pid, signal.SIGCONT)
    crowd_out(client, spawn([program("neighbour")], cgroup), 80, 128)
    assert client.resident() < 40 * MIB


@pytest.mark.plain
@pytest.mark.guest
def test_limits_are_polled_where_inotify_is_blocked(socket_only, toy, limit):
    daemon = socket_only.start([program("without_syscall"), "inotify_init1"])
    assert "polling" in daemon.status()["sources"]["cgroup_events"]
    cgroup = limit(None)
    client = toy(cgroup)
    client.do("deaf 1")
    daemon.heap(client.pid)
    cgroup.set_limit(100 * MIB)
    wait_for(lambda: daemon.heap(client.pid)["share_bytes"] < 100 * MIB, "the new limit")


@pytest.mark.plain
@pytest.mark.guest
def test_reserve_ceiling_floor_and_weight(daemon, toy, limit):
    outer = limit(400 * MIB)
    groups = [limit(None, outer, name=name) for name in ("a.service", "b")]
    first, second = map(toy, groups)
    a, b = map(path_of, groups)

    reload(daemon, f"[Advisor]\nReserve=25%\n[Cgroup {a}]\nCeiling=50M\n")
    settle(lambda: offered(daemon, first), 50, 1)
    settle(lambda: offered(daemon, second), 248, 4)
    reload(daemon, f"[Cgroup {b}]\nFloor=380M\n")
    settle(lambda: offered(daemon, second), 384, 4)
    reload(daemon, f"[Cgroup {a}]\nWeight=300\n")
    settle(lambda: offered(daemon, first) / offered(daemon, second), 3, 0.5)
    assert daemon.heap(first.pid)["unit"] == "a.service"
    first.do("collect 1")
    first.kill()
    wait_for(lambda: not daemon.find(first.pid), "the heap to go")
    assert f"[{first.pid}]: collect" in daemon.output("log", "a")


def test_the_daemons_policy_applies_unless_the_client_chose_and_survives_a_bad_reload(daemon, toy):
    def policies():
        for client in clients:
            client.do("share")
        return [daemon.heap(client.pid)["policy"] for client in clients]

    clients = [toy(), toy(GCADVISOR_POLICY="divisor:3")]
    reload(daemon, "[Advisor]\nPolicy=paper\n")
    wait_for(lambda: policies() == ["paper", "divisor:3"], "the configured policy")
    reload(daemon, "[Advisor]\nPolicy=adaptive\nReserve=lots\n")
    assert f"{daemon.config}:3: Reserve: 'lots'" in daemon.log() and "keeping" in daemon.log()
    assert policies() == ["paper", "divisor:3"]


@pytest.mark.parametrize("text, status, words", [
    (b"\xef\xbb\xbf[advisor]\r\nreserve = 512 MiB\r\n", 0, ": valid"),
    (b"[Advisor]\n\nReserve=5 gigs\n", 1, "gcadvisor.conf:3: Reserve: '5 gigs' is not valid"),
    ("[Advisor]\n".encode("utf-16"), 1, "gcadvisor.conf:1: the file is UTF-16"),
    (b"#" * (MIB + 1), 1, "larger than the limit of 1 MiB"),
    (None, 1, "gcadvisor.conf: No such file"),
], ids=["windows", "size", "utf-16", "huge", "missing"])
def test_check_config(socket_only, text, status, words):
    socket_only.config.write_bytes(text) if text else socket_only.config.unlink()
    result = subprocess.run([BUILD / "gcadvisord", "--check-config", "--config", socket_only.config],
                            capture_output=True, text=True)
    assert result.returncode == status and words in result.stdout + result.stderr


@pytest.mark.parametrize("kind", ["fifo", "socket"])
def test_memory_pressure_watch(toy, socket_only, cleanup, kind):
    path = socket_only.directory / "pressure"
    if kind == "fifo":
        os.mkfifo(path)
        client = toy(MEMORY_PRESSURE_WATCH=path)
        manager = cleanup.enter_context(open(os.open(path, os.O_RDWR), "wb", buffering=0))
    else:
        listener = cleanup.enter_context(socket.create_server(str(path), family=socket.AF_UNIX))
        client = toy(MEMORY_PRESSURE_WATCH=path, MEMORY_PRESSURE_WRITE="aGVsbG8A")
        manager = cleanup.enter_context(listener.accept()[0].makefile("rwb", buffering=0))
        assert manager.read(6) == b"hello\0"
    before = client.do("live 100", "allocate 100", "live 1", "collect 0")
    manager.write(b"!")
    wait_for(lambda: client.resident() < 50 * MIB, "the heap to be released")
    assert client.do("collect 0") == before + 1


def test_memory_pressure_watch_never_writes_to_an_ordinary_file(toy, tmp_path):
    (tmp_path / "file").write_text("mine")
    toy(MEMORY_PRESSURE_WATCH=tmp_path / "file", MEMORY_PRESSURE_WRITE="aGVsbG8A").do("allocate 1")
    assert (tmp_path / "file").read_text() == "mine"

"""What a libgc program holds beyond stock libgc: how much, who sets it, and where it shows."""
import subprocess

import pytest

from harness import CTL, MIB, clean_environment, program, wait_for
from harness.driver import Driver
from harness.habits import HIDING

pytestmark = pytest.mark.plain

STEADY = ["keep 16", "churn 150"]


@pytest.fixture(scope="module")
def stock():
    """What the steady program holds on stock libgc, and how often it has collected."""
    with Driver([program("gc_program")], clean_environment()) as client:
        collections = client.do(*STEADY, "collections")
        return client.resident(), collections


def surplus_mib(client, stock):
    client.do(*STEADY)
    return (client.resident() - stock[0]) / MIB


def surplus_mib_once_over(least, client, stock):
    """A loan can come late, and a heap that the machine holds up counts as idle and releases memory. So
    the program goes on until it holds more than `least`."""
    def enough():
        mib = (client.resident() - stock[0]) / MIB
        if mib > least:
            return mib
        client.do("churn 30")

    client.do(*STEADY)
    return wait_for(enough, f"a surplus of over {least} MiB")


@pytest.mark.guest
def test_it_is_at_most_a_sixteenth_of_the_limit_and_status_shows_it(daemon, advised, limit, stock):
    def heap_with_surplus():
        # Blocks under MADV_FREE are resident but no surplus, so status shows little until they are reused.
        client.do("churn 4")
        heap = daemon.heap(client.pid)
        return heap["surplus_bytes"] > 10 * MIB and heap["surplus_limit_bytes"] >= 20 * MIB and heap

    client = advised(limit(320 * MIB))
    assert surplus_mib_once_over(5, client, stock) < 20
    heap = wait_for(heap_with_surplus, "the heap's surplus in status")
    assert heap["surplus_bytes"] <= heap["surplus_limit_bytes"] == 20 * MIB
    wait_for(lambda: daemon.status()["memory"][-1]["surplus_bytes"] == heap["surplus_bytes"],
             "the limit's surplus in status")
    level = daemon.status()["memory"][-1]
    assert level["surplus_limit_bytes"] == 20 * MIB
    assert "beyond stock libgc, of 20.0 MiB allowed" in daemon.output("status")
    assert f"gcadvisor_memory_surplus_limit_bytes{{level=\"{level['cgroup']}\"}} {20 * MIB}" in \
        daemon.output("metrics")
    assert "surplus" in {entry["cause"] for entry in daemon.decisions(client.pid)}


def test_a_heap_with_no_stock_to_compare_with_has_none(daemon, toy):
    client = toy()
    client.do("allocate 10")
    assert daemon.heap(client.pid)["surplus_bytes"] is None


def test_programs_that_go_idle_in_turn_share_one_sixteenth(either, advised, limit, stock):
    cgroup = limit(320 * MIB)
    assert 5 < sum(surplus_mib(advised(cgroup), stock) for _ in range(4)) < 22


def test_busy_programs_come_to_equal_parts(advised, limit, stock):
    cgroup = limit(480 * MIB)
    clients = [advised(cgroup), advised(cgroup)]
    for client in clients:
        client.do(*STEADY, "keep-churning")
    wait_for(lambda: clients[1].resident() > stock[0] + 5 * MIB, "the newcomer to get its part")


def test_a_variable_raises_it(either, advised, limit, stock):
    assert surplus_mib_once_over(15, advised(limit(160 * MIB), GCADVISOR_SURPLUS="50%"), stock) < 80


def test_the_configuration_raises_it(socket_only, advised, limit, stock):
    socket_only.config.write_text("[Advisor]\nSurplus=80M\n")
    daemon = socket_only.start()
    client = advised(limit(160 * MIB))
    assert surplus_mib_once_over(15, client, stock) < 80
    assert daemon.status()["memory"][-1]["surplus_limit_bytes"] == 80 * MIB


def test_with_none_a_program_collects_as_on_stock_libgc(either, advised, stock):
    client = advised(GCADVISOR_SURPLUS="0")
    assert client.do(*STEADY, "collections") == pytest.approx(stock[1], rel=0.15)


@pytest.mark.guest
@pytest.mark.parametrize("hiding", HIDING)
def test_a_hidden_limit_allows_none_and_the_user_is_told(namespaces, spawn, limit, stock, capfd, hiding):
    client = spawn([*HIDING[hiding], CTL, "run", program("gc_program")], limit(320 * MIB))
    # Two runs on libgc's own rule can differ by a step of growth. The least loan is twice this.
    assert surplus_mib(client, stock) < 4
    assert capfd.readouterr().err.count("limit may be hidden") == 1


def test_a_daemon_lends_under_a_limit_that_the_program_cannot_see(
        namespaces, daemon, spawn, limit, stock, capfd):
    client = spawn([*HIDING["tmpfs"], CTL, "run", program("gc_program")], limit(320 * MIB))
    client.do("churn 1")
    daemon.heap(client.pid)
    assert surplus_mib_once_over(5, client, stock) < 20
    assert not capfd.readouterr().err


@pytest.mark.guest
@pytest.mark.parametrize("own_limit", [True, False])
def test_a_container_on_v2_borrows_only_under_a_limit_of_its_own(
        namespaces, spawn, limit, stock, own_limit):
    outer = limit(None if own_limit else 320 * MIB)
    if not outer.v2:
        pytest.skip("cgroup v1 tells of the limits above a namespace")
    mount = 'umount /sys/fs/cgroup && mount -t cgroup2 none /sys/fs/cgroup && exec "$@"'
    client = spawn(["unshare", "--cgroup", "--mount", "sh", "-c", mount, "sh", CTL, "run",
                    program("gc_program")], limit(320 * MIB if own_limit else None, outer))
    if own_limit:
        assert surplus_mib_once_over(5, client, stock) < 20
    else:
        assert surplus_mib(client, stock) <= 5


@pytest.mark.parametrize("prefix, variables, words", [
    (["prlimit", f"--as={1024 * MIB}"], {}, "RLIMIT_AS"), ([], {"GCADVISOR_SURPLUS": "1M"}, "less surplus")])
def test_our_collector_replaces_libgc_only_with_enough_surplus(socket_only, prefix, variables, words):
    result = subprocess.run([CTL, "run", "--collector=sticky", *prefix, program("gc_program"), "churn 8"],
                            env=socket_only.environment(**variables), capture_output=True, text=True)
    assert result.returncode == 0 and words in result.stderr and "stays on libgc" in result.stderr


def test_a_threaded_program_with_coroutines_may_fill_the_heap_that_it_reserved(either, spawn):
    client = spawn([CTL, "run", program("gc_program_with_coroutines")])
    before = client.do("allow-threads", "reserve 200", "collections")
    assert client.do("churn 150", "collections") == before
    assert client.do("churn 100", "collections") > before

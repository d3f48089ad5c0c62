"""Programs on gcadvisor/heap.h, under the real daemon and real limits."""
import mmap
import subprocess
from pathlib import Path

import pytest

from harness import BUILD, CTL, MIB, SLOWDOWN, program, wait_for
from harness.heaps import COLLECTORS, WORKLOADS, pages_touched


def is_runnable(pid):
    return Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()[0] == "R"


@pytest.fixture
def runtime(spawn):
    return lambda collector="default", cgroup=None, **variables: spawn(
        [program("heap_program")], cgroup, GCADVISOR_COLLECTOR=collector, **variables)


@pytest.mark.slow_when_sanitized
@pytest.mark.parametrize("name", [*WORKLOADS, *(pytest.param(name, marks=pytest.mark.heavy)
                                                for name in ("persistent-store", "threads"))])
def test_a_workload_gives_libgcs_checksum_on_every_collector(daemon, name):
    def checksum(suffix, scale, **variables):
        return subprocess.check_output([program(f"bench/{name}{suffix}"), scale], timeout=120 * SLOWDOWN,
                                       env=daemon.environment(**variables))

    expected, tiny = checksum("-libgc", "0.05"), checksum("-libgc", "0.002")
    assert expected != tiny
    for collector in COLLECTORS:
        assert checksum("", "0.05", GCADVISOR_COLLECTOR=collector,
                        GCADVISOR_HEAP_LIMIT="20M") == expected, collector
    for collector in ("beltway:25.25.100", "boundary"):
        assert checksum("", "0.002", GCADVISOR_COLLECTOR=collector + ",stress=499,verify,poison") == tiny
    assert checksum("", "0.05", GCADVISOR_COLLECTOR="sticky,incremental,nursery=256K,poison",
                    GCADVISOR_HEAP_LIMIT="12M") == expected


@pytest.mark.plain
def test_status_shows_the_heap_without_its_copy_reserve(daemon, runtime):
    client = runtime("semispace")
    client.do("live 40", "renew 200")
    assert daemon.ctl("release", client.pid).returncode == 0
    wait_for(lambda: daemon.heap(client.pid)["heap_bytes"] < 42 * MIB, "the release")
    heap = daemon.heap(client.pid)
    assert (heap["name"], heap["collector"]) == ("heap_program", "semispace")
    assert 40 * MIB <= heap["live_bytes"] <= 41 * MIB and 80 * MIB <= heap["used_bytes"] <= 82 * MIB
    assert heap["collections"] > 1 and client.resident() < 46 * MIB
    assert client.do("check") == 40


@pytest.mark.plain
@pytest.mark.guest_slow
@pytest.mark.parametrize("collector", ["default", "semispace", "older-first", "beltway:25.25.100", "sticky",
                                       "connectivity", "regions:counted"])
@pytest.mark.parametrize("live", [20, 44], ids=["room-to-copy", "no-room-to-copy"])
def test_a_heap_lives_within_its_cgroup(either, runtime, limit, collector, live):
    client = runtime(collector, limit(64 * MIB))
    assert client.do(f"live {live}", "renew 150", "check") == live


@pytest.mark.plain
@pytest.mark.parametrize("cap", ["", "4M"], ids=["no-cap", "capped"])
def test_buffers_that_objects_own_stay_within_the_cgroup(daemon, runtime, limit, cap):
    # 48 MiB are live, and the garbage that ample memory allows would not fit beside them.
    client = runtime("default", limit(64 * MIB), GCADVISOR_HEAP_LIMIT=cap)
    assert client.do("own 130") == 130


@pytest.mark.plain
@pytest.mark.guest_slow
def test_an_idle_heap_gives_memory_back_to_a_neighbour(either, runtime, limit, spawn):
    cgroup = limit(300 * MIB)
    client = runtime(cgroup=cgroup)
    client.do("live 100")
    wait_for(lambda: client.do("renew 200") and client.resident() > 150 * MIB, "the heap to grow")
    client.do("live 10")
    neighbour = spawn([program("neighbour")], cgroup)
    neighbour.do(f"rate {int(100 / SLOWDOWN)}")
    # The neighbour does not wait for a heap that sleeps, only for one that a busy machine holds up.
    reacting = [client.pid, either.pid] if either.process else [client.pid]
    for _ in range(46):
        neighbour.do("grow 5")
        wait_for(lambda: not any(map(is_runnable, reacting)), "the heap to get a processor")
    assert client.do("renew 100", "check") == 10 and client.resident() < 66 * MIB


@pytest.mark.plain
def test_a_heap_follows_its_limit_down_and_up(either, runtime, limit):
    cgroup = limit(180 * MIB)
    client = runtime("semispace", cgroup)
    client.do("live 40", "renew 400")
    above_the_last_limit = 110 * MIB
    wait_for(lambda: client.do("renew 200") and client.resident() > above_the_last_limit,
             "the heap to use its room")
    for size in range(178, 100, -2):
        cgroup.set_limit(size * MIB)
        client.do("renew 60")
    cgroup.set_limit(600 * MIB)
    wait_for(lambda: client.do("renew 200") and client.resident() > above_the_last_limit,
             "the heap to grow")
    assert client.do("check") == 40


@pytest.mark.plain
@pytest.mark.parametrize("collector", ["sticky", "boundary", "sticky,dirty=kernel"])
def test_a_partial_collection_leaves_an_unchanged_old_heap_untouched(socket_only, runtime, collector):
    client = runtime(collector)
    partial, full = pages_touched(client, 200)
    if partial is None:
        pytest.skip("this kernel does not tell which pages were written")
    assert full > 200 * MIB / mmap.PAGESIZE and partial < full / 10


def test_the_cap_in_the_environment_fails_allocations_and_no_more(socket_only, runtime):
    client = runtime("appel", GCADVISOR_HEAP_LIMIT="32 MiB")
    assert client.do("live 100") == 15
    assert client.do("live 4", "renew 100", "check") == 4
    assert client.finish() == 0


@pytest.mark.plain
def test_a_heap_keeps_to_a_limit_on_addresses(socket_only):
    output = subprocess.check_output(
        ["prlimit", f"--as={128 * MIB}", program("heap_program"), "live 500", "live 9", "renew 200"],
        env=socket_only.environment(), text=True)
    assert 40 <= int(output.split()[0]) <= 64


def test_a_heap_survives_when_remembered_sets_cannot_be_allocated(socket_only, spawn, tmp_path,
                                                                  adapter_variables):
    if adapter_variables:
        pytest.skip("the sanitizer's allocator cannot be replaced")
    client = spawn([program("heap_program")], LD_PRELOAD=program("failing_malloc.so"), FAIL_EVERY=1,
                   FAIL_WHILE=tmp_path / "failing", GCADVISOR_COLLECTOR="older-first:2,poison",
                   GCADVISOR_HEAP_LIMIT="16M")
    client.do("live 8")
    (tmp_path / "failing").touch()
    assert client.do("renew 60", "check") == 8


@pytest.mark.plain
def test_run_passes_the_collector_on(daemon, spawn):
    client = spawn([CTL, "run", "--collector=Beltway:25.25.100,nursery=1M", program("heap_program")])
    assert daemon.heap(client.pid)["collector"] == "beltway:25.25.100"
    result = daemon.ctl("run", "--collector=appel", program("gc_program"), "churn 8")
    assert result.returncode == 0 and "stays on libgc" in result.stderr


@pytest.mark.plain
@pytest.mark.parametrize("library, fate",
                         [("libgcadvisor.so.1", "kept"), ("tests/heap_plugin.so", "unmapped")])
def test_an_attached_thread_may_end_after_dlclose(library, fate):
    said = subprocess.check_output([program("unloading_host"), BUILD / library], text=True,
                                   timeout=60 * SLOWDOWN, env={"GCADVISOR_SOCKET": "/nonexistent/socket"})
    assert said == fate + "\n"

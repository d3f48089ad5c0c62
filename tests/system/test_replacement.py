"""Unmodified libgc programs on the libgc replacement."""
import os
import re
import subprocess
from pathlib import Path

import pytest

from harness import BUILD, CTL, MIB, SOURCE, open_files, proc_field, program, wait_for
from harness.replacement import BOUNDARY, INCREMENTAL, KERNEL_VERSION, STICKY, libgc_path, tracks_dirty_pages


@pytest.fixture
def on_replacement(advised):
    return lambda collector="sticky", cgroup=None, **variables: advised(
        cgroup, GCADVISOR_COLLECTOR=collector, **variables)


HOLDERS = {
    "a register": "register", "the stack": "stack 0", "static data": "static 0",
    "thread-local data": "thread-local", "an old object": "old-object 0",
    "an uncollectable object": "uncollectable", "added roots": "added-roots 0",
    "an interior pointer": "static 77", "a pointer deep inside": "old-object 900001",
    "a pointer just past the end": "stack 208", "a library opened later": "late-library 0",
    "its thread-local data": "late-library 1", "another thread's register": "thread 0",
    "another thread's stack": "thread 1", "a blocking thread": "thread 2",
    "another thread's thread-local data": "thread 3", "a result that is yet to be joined": "thread 4",
    "a thread that never registered": "thread 5", "a coroutine": "coroutine 0",
    "the stack under a coroutine": "coroutine 1", "a stack past its first limit": "deep-stack",
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_an_object_lives_while_it_is_held_only_by(answers_with_partial_collections, holder):
    for collector in (STICKY, BOUNDARY):
        assert answers_with_partial_collections(collector, "held-by", HOLDERS[holder]) == [1]


@pytest.mark.parametrize("collector", [None, STICKY + ",dirty=none"])
def test_full_collections_are_not_counted_as_partial(answers, collector):
    assert answers(collector, "held-by", "static 0", "partial-collections") == [1, 0]


@pytest.mark.parametrize("holder", ["malloc", "atomic", "added-roots 1"])
def test_an_object_dies_if_it_is_held_only_by(answers, holder):
    for collector in (None, STICKY, BOUNDARY):
        assert answers(collector, "held-by", holder) == [0]


@pytest.mark.parametrize("command, answer", [
    ("sizes", 1), ("reallocation", 1), ("freeing", 1), ("batches", 1), ("links", 1), ("on-demand", 1),
    ("running-out", 1), ("finalizers 0", 2), ("finalizers 1", 0), ("finalizers 2", 2),
    ("finalizers 3", 0), ("finalizers 4", 1), ("finalizers 5", 0)])
def test_a_service_does_what_libgcs_does(answers, command, answer):
    for collector in (None, "sticky", STICKY, BOUNDARY, INCREMENTAL):
        assert answers(collector, "services", command) == [answer], collector


@pytest.mark.plain
@pytest.mark.parametrize("command", [
    "cancelling 200", "disabling 1000", "jumping 500", "loading 500", "passing 64", "sharing", "growing",
    "many-sizes"])
def test_a_hazard_is_survived(answers, command):
    assert answers("sticky,nursery=256K", "hazards", command) == [1]


@pytest.mark.guest
@pytest.mark.parametrize("collector", [STICKY, BOUNDARY, STICKY + ",dirty=soft-dirty"])
def test_dirty_page_tracking_disturbs_no_system_call_and_no_handler(answers_with_partial_collections,
                                                                    collector):
    commands = "system-calls", "own-handler"
    assert answers_with_partial_collections(collector, "services", *commands) == [1, 1]


@pytest.mark.guest
@pytest.mark.parametrize("collector", [STICKY, BOUNDARY, STICKY + ",dirty=soft-dirty"])
def test_dirty_page_tracking_recovers_when_the_kernel_forgets(answers_with_partial_collections, collector):
    assert answers_with_partial_collections(collector, "services", "lost-tracking") == [1]


@pytest.mark.parametrize("collector", ["sticky,markers=3", "sticky,predict,queue"])
def test_threads_move_pointers_between_old_objects(answers, collector):
    assert answers(collector, "services", "shuffling 3") == [1]


@pytest.mark.slow_when_sanitized
@pytest.mark.parametrize("collector", [STICKY, INCREMENTAL, "boundary,incremental,nursery=1M"])
def test_threads_move_pointers_between_partial_collections(answers_with_partial_collections, collector):
    assert answers_with_partial_collections(collector, "services", "shuffling 3") == [1]


@pytest.mark.guest
def test_incremental_marking_in_rounds_on_this_kernel(answers_with_partial_collections):
    assert answers_with_partial_collections("sticky,incremental,nursery=1M", "services", "shuffling 1") == [1]


@pytest.mark.guest
@pytest.mark.plain
def test_the_kernel_gives_dirty_pages_the_best_way_that_it_can(daemon, on_replacement):
    client = on_replacement("sticky,nursery=1M")
    collections = client.do("keep 8", "churn 24", "check", "collections")
    files = " ".join(open_files(client.pid))
    if not tracks_dirty_pages("sticky"):
        assert "GCADVISOR_TEST_CGROUP" not in os.environ, "the guest's kernel has soft-dirty bits"
        pytest.skip("this kernel offers neither userfaultfd's asynchronous mode nor soft-dirty bits")
    assert re.search("userfaultfd|clear_refs", files)
    assert ("userfaultfd" in files) <= (KERNEL_VERSION >= (6, 7))
    assert collections >= 30
    assert wait_for(lambda: daemon.heap(client.pid), "the heap")["collector"] == "sticky"


@pytest.mark.plain
def test_userfaultfd_is_not_tried_under_a_seccomp_filter(spawn):
    client = spawn([CTL, "run", f"--collector={STICKY}", program("without_syscall"), "bpf",
                    program("gc_program")])
    client.do("keep 8", "churn 100", "check")
    assert "anon_inode:[userfaultfd]" not in open_files(client.pid)


@pytest.mark.plain
@pytest.mark.guest_slow
@pytest.mark.parametrize("collector", ["sticky", "boundary,dirty=kernel"])
def test_threads_under_a_limit(either, on_replacement, limit, collector):
    on_replacement(collector, limit(64 * MIB)).do("reserve 400", "keep 36", "threads 8", "check")


@pytest.mark.plain
def test_large_objects_and_scattered_survivors_under_a_limit(either, on_replacement, limit):
    on_replacement(cgroup=limit(96 * MIB)).do("buffers 2000")
    on_replacement(cgroup=limit(32 * MIB)).do("scatter 300")


@pytest.mark.parametrize("collector", ["sticky,markers=2", STICKY])
def test_forking_while_another_thread_collects(on_replacement, collector):
    assert on_replacement(collector).do("keep 8", "forks 6") == 6


def test_callbacks_and_counts(daemon, on_replacement):
    # The limit forces several collections, however fast the program allocates.
    client = on_replacement(GC_MAXIMUM_HEAP_SIZE="24M")
    assert client.do("callbacks") == 1
    collections = client.do("churn 120", "collections")
    assert client.do("callback-misses") == 0 and collections > 2
    assert client.do("total") in range(117, 123)
    wait_for(lambda: daemon.heap(client.pid)["collections"] == collections, "the count")


def test_the_programs_own_limits_are_obeyed(on_replacement):
    client = on_replacement()
    assert client.do("manual") == client.do("churn 100", "collections")
    for commands, variables in ((["max-heap 40"], {}), ([], {"GC_MAXIMUM_HEAP_SIZE": "40M"})):
        client = on_replacement(**variables)
        client.do(*commands, "keep 30", "churn 200", "check")
        assert client.do("keep 20") == -1


def test_files_left_to_finalizers_do_not_run_out(on_replacement):
    assert on_replacement().do("files 20000") == 20000


def test_a_program_that_never_asked_for_threads_gets_none(on_replacement):
    client = on_replacement()
    client.do("keep 64", "churn 300")
    assert proc_field(client.pid, "Threads") == 1


@pytest.mark.plain
def test_an_idle_program_with_threads_gives_memory_back(daemon, on_replacement):
    client = on_replacement()
    # Live data, unlike garbage, makes the heap this large at any rate of allocation.
    client.do("allow-threads", "keep 48", "drop")
    assert client.resident() > 40 * MIB
    assert daemon.ctl("release", client.pid).returncode == 0
    wait_for(lambda: client.resident() < 28 * MIB, "the release")


@pytest.mark.plain
def test_libgc_inside_a_plug_in(daemon, spawn):
    client = spawn([CTL, "run", f"--collector={STICKY}", program("gc_plugin_host"), program("gc_plugin.so")])
    client.do("keep 8", "churn 50", "check")
    assert daemon.heap(client.pid)["collector"] == "sticky"


def test_a_library_that_is_loaded_late_may_use_typed_allocation(answers):
    for collector in (None, "sticky", STICKY):
        assert answers(collector, "services", "late-typed-allocation") == [1]


@pytest.mark.plain
@pytest.mark.parametrize("setting, words", [
    ("GCADVISOR_COLLECTOR=appel", "appel cannot replace"), ("GCADVISOR_COLLECTOR=sticky,x", "'x'"),
    ("GCADVISOR_POLICY=x", "GCADVISOR_POLICY")])
def test_a_bad_setting_leaves_the_program_on_libgc(check, setting, words):
    result = check("sticky", "services", "sizes", prefix=["env", setting])
    assert (result.returncode, result.stdout) == (0, "1\n")
    assert words in result.stderr and "stays on libgc" in result.stderr


@pytest.mark.plain
def test_the_replacement_comes_before_an_adapter_that_is_already_preloaded(socket_only):
    result = socket_only.ctl("run", CTL, "run", "--collector=sticky", "printenv", "LD_PRELOAD")
    assert result.stdout == f"{BUILD}/libgcadvisor-gc.so.1:{BUILD}/libgcadvisor-bdw.so.1\n"


@pytest.mark.plain
def test_every_public_name_of_libgc_is_implemented_or_left_to_it():
    def exports(library):
        listing = subprocess.check_output(["nm", "-D", "--defined-only", library], text=True)
        return dict(re.findall(r" (?=\w GC_(\w+))(\w)", listing))

    names = (SOURCE / "libclient/adapters/libgc-abi/names.h").read_text()
    left = set(" ".join(re.findall(r'^ +"(.*)"', names, re.M)).split())
    ours = exports(BUILD / "libgcadvisor-gc.so.1").keys()
    folder = subprocess.check_output(["pkg-config", "--variable=includedir", "bdw-gc"], text=True).strip()
    declared = {name for header in Path(folder, "gc").glob("*.h")
                for name in re.findall(r"\bGC_(\w+)", header.read_text())}
    # auto takes no program whose libgc has an unknown function, even one that no header declares.
    wanted = {name for name, kind in exports(libgc_path()).items() if kind == "T" or name in declared}
    assert {"malloc", "make_descriptor", "gc_no"} <= wanted and "arrays" not in wanted
    assert not wanted - left - ours, " ".join(sorted(wanted - left - ours))

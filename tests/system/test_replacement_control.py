"""Events, statistics, options and the control of threads, on stock libgc and on the replacement."""
import re

import pytest

from harness.replacement import BOUNDARY, INCREMENTAL, STICKY


def with_variables(*settings):
    return {"prefix": ["env", *settings]}


@pytest.mark.parametrize("command", [
    "events", "resizing 24", "stop-functions", "profile", "timing 100000", "clearing-stack 20",
    "deinitializing"])
def test_control_does_what_libgcs_does(answers, command):
    for collector in (None, "sticky", STICKY, BOUNDARY):
        assert answers(collector, "control", command) == [1], collector


def test_the_start_callback_precedes_every_scan_of_the_roots(answers):
    for collector in (None, STICKY, INCREMENTAL):
        assert answers(collector, "control", "callbacks-alternate") == [1], collector


@pytest.mark.parametrize("enabled, variables, collected", [
    (0, [], 0), (1, [], 1), (1, ["GC_DISABLE_INCREMENTAL=1"], 0)])
def test_an_incremental_collection_starts_only_in_that_mode(answers, enabled, variables, collected):
    for collector in (None, "sticky"):
        assert answers(collector, "control", f"starting-incrementally {enabled}",
                       **with_variables(*variables)) == [collected], collector


@pytest.mark.parametrize("variables, command, answer", [
    ("GC_MARKERS=1", "markers", 1), ("GC_NPROCS=3", "markers", 3),
    ("GC_NPROCS=3 EARLY_MARKERS=5", "markers", 5), ("EARLY_MARKERS=5 GC_MARKERS=6", "markers", 6),
    ("EARLY_EXECUTABLE=1", "executable 16", 1), ("EARLY_EXECUTABLE=1", "executable 9000000", 1),
    ("", "executable 16", 0), ("GC_FORCE_UNMAP_ON_GCOLLECT=1", "unmapping", 1),
    ("GC_FORCE_UNMAP_ON_GCOLLECT=0", "unmapping", 0)])
def test_an_option_applies(answers, variables, command, answer):
    for collector in (None, "sticky"):
        assert answers(collector, "control", command, **with_variables(*variables.split())) == [answer]


def test_the_log_has_a_line_for_each_collection(answers, tmp_path):
    for collector in (None, STICKY):
        log = tmp_path / str(collector)
        [count] = answers(collector, "control", "collecting",
                          **with_variables("GC_PRINT_STATS=1", f"GC_LOG_FILE={log}"))
        assert re.findall(r"^GC #(\d+) freed", log.read_text(), re.M) == [str(n + 1) for n in range(count)]


def test_a_dump_has_its_name_and_the_added_roots(check):
    for collector in (None, "sticky"):
        *lines, address = check(collector, "control", "dumping").stdout.splitlines()
        assert [line for line in lines if line.startswith("***GC Dump")][1:] == ["***GC Dump by name"]
        assert sum(f"rom {hex(int(address))} " in line for line in lines) == 2


def test_each_collection_is_dumped_on_request(check):
    output = check("sticky", "control", "collecting", **with_variables("GC_DUMP_REGULARLY=1")).stdout
    assert output.count("***GC Dump collection #") == int(output.split()[-1]) > 0


@pytest.mark.parametrize("command", [
    "stopping-the-world 10", "suspending-another 10", "suspended-without-a-signal 0",
    "suspended-without-a-signal 1", "nested-blocking 4", "blocking-argument", "passing-errno",
    "excluding 200", "exiting", "suspending-exited"])
def test_threads_stop_as_on_libgc(answers, command):
    for collector in (None, STICKY, BOUNDARY):
        assert answers(collector, "stopping", command) == [1], collector


def test_a_program_may_fork_while_it_holds_the_lock(answers):
    for collector in (None, STICKY):
        assert answers(collector, "stopping", "forking-under-lock") == [1], collector


def test_a_child_forgets_its_parents_suspended_threads(answers):
    """Stock libgc would deadlock here, because the program's fork handlers allocate."""
    assert answers(STICKY, "stopping", "forking-beside-suspended 2") == [1]

"""Finalizers, links, toggle references, debug allocators and C++, on libgc and on the replacement."""
import re
import shutil
import subprocess

import pytest

from harness import CTL, SLOWDOWN, SOURCE
from harness.replacement import BOUNDARY, INCREMENTAL, STICKY

# The programs' abort handler exits with this status.
ABORTED = 42


@pytest.mark.parametrize("command, answer", [
    ("unreachable-order 1", 0), ("unreachable-order 0", 1),
    ("link-to-child 0", 1), ("link-to-child 1", 1), ("link-to-child 2", 1), ("link-to-child 3", 0),
    ("described-order 0", 0), ("described-order 1", 1), ("described-order 2", 0), ("described-order 3", 1),
    ("links-inside", 1), ("cycle-warnings", 1), ("awaiting", 1), ("escaping", 1), ("finalize-all", 2)])
def test_finalizers_and_links_follow_libgcs_order(answers, command, answer):
    for collector in (None, STICKY, BOUNDARY):
        assert answers(collector, "weak", command) == [answer], collector


@pytest.mark.plain
def test_a_chain_of_finalizers_advances_as_fast_as_on_libgc(answers):
    for collector in (None, "sticky"):
        assert answers(collector, "weak", "chains 6") == [1], collector


@pytest.mark.parametrize("command, answer", [("registered-again", 1), ("toggles 0", 0), ("toggles 2", 1)])
def test_partial_collections_respect(answers, answers_with_partial_collections, command, answer):
    for collector in (None, INCREMENTAL):
        assert answers(collector, "weak", command) == [answer], collector
    for collector in (STICKY, BOUNDARY):
        assert answers_with_partial_collections(collector, "weak", command) == [answer], collector


def test_the_dump_lists_what_libgcs_does(check):
    stock, ours = (re.sub("0x[0-9a-f]+", "ADDRESS", check(collector, "weak", "dump").stdout)
                   for collector in (None, STICKY))
    assert ours == stock and ours.count("ADDRESS") == 8


@pytest.mark.parametrize("group, command", [*(("weak", f"bad-link {which}") for which in range(3)),
                                            *(("debug", f"outside-the-heap {which}") for which in range(4))])
def test_a_misuse_reaches_the_programs_abort_handler(check, group, command):
    for collector in (None, STICKY):
        result = check(collector, group, command)
        assert result.returncode == ABORTED and "stays on libgc" not in result.stderr, collector


@pytest.mark.parametrize("commands", [
    ["layout"], ["gcj"], ["pointer-checks 100", "pointer-checks 100000"],
    *([f"finalizers {order}"] for order in range(4))], ids=lambda commands: commands[0])
def test_a_debug_function_does_what_libgcs_does(answers, commands):
    for collector in (None, STICKY, BOUNDARY):
        assert answers(collector, "debug", *commands) == [1] * len(commands), collector


@pytest.mark.parametrize("command, report", [
    ("smash-and-free 39", None), ("smash-and-collect 0", None),
    ("smash-and-free 40", r"smashed.*gc_debug\.c:\d+"), ("smash-and-free -1", "smashed"),
    ("smash-and-free -9", "smashed"), ("smash-and-reallocate 40", "smashed"),
    ("smash-and-collect 40", r"smashed(.|\n)*gc_debug\.c:\d+"),
    ("free-twice 0", "previously deallocated"), ("free-twice 1", "previously deallocated"),
    ("free-twice 3", "previously deallocated"), ("free-plain-object", "GC_debug_free")])
def test_damage_is_reported_and_the_program_goes_on(check, command, report):
    for collector in (None, STICKY):
        result = check(collector, "debug", command)
        assert (result.returncode, result.stdout) == (0, "1\n"), collector
        assert re.search(report, result.stderr) if report else not result.stderr, collector
        assert "stays on libgc" not in result.stderr


def test_an_uncollectable_object_is_not_freed_twice(check):
    result = check(STICKY, "debug", "free-twice 2")
    assert result.stdout == "1\n" and "GC_debug_free" in result.stderr


@pytest.mark.parametrize("interior, complaints", [(1, 0), (0, 2)])
def test_offsets_must_be_declared_without_interior_pointers(answers, interior, complaints):
    for collector in (None, STICKY):
        assert answers(collector, "debug", "displacements",
                       prefix=["env", f"INTERIOR_POINTERS={interior}"]) == [complaints], collector


@pytest.mark.plain  # ASan replaces the global operator new itself
@pytest.mark.skipif(not shutil.which("g++"), reason="there is no C++ compiler")
@pytest.mark.parametrize("library, flags", [("gccpp", []), ("gctba", ["-DGC_DEBUG"])])
def test_a_cxx_program(socket_only, adapter_variables, tmp_path, library, flags):
    subprocess.run(["g++", *flags, SOURCE / "tests/programs/gc_cxx.cc", f"-l{library}", "-lgc"],
                   cwd=tmp_path, check=True)
    expected = f"sum 1010000\ndestroyed 1\ncleaned 1\nthrows 1\nglobal {int(library == 'gccpp')}\n"
    for collector in (None, STICKY, BOUNDARY):
        ours = [CTL, "run", f"--collector={collector}", "--"] if collector else []
        result = subprocess.run([*ours, tmp_path / "a.out"], capture_output=True, text=True,
                                timeout=60 * SLOWDOWN,
                                env=socket_only.environment(**(adapter_variables if collector else {})))
        assert (result.returncode, result.stdout) == (0, expected), collector
        assert "stays on libgc" not in result.stderr

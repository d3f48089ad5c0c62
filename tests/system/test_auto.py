"""--collector=auto: what it chooses, and how the user learns why."""
import re
import struct
import subprocess
from pathlib import Path

import pytest

from harness import BUILD, CTL, KIB, MIB, Unavailable, program, wait_for, wire
from harness.replacement import libgc_path

AUTO = [CTL, "run", "--collector=auto", "--"]
SAFE = "auto found nothing in the program that needs libgc"


def choices(daemon, pid):
    return [(entry["collector"], entry["reason"]) for entry in daemon.decisions(pid)
            if entry["action"] == "start"]


@pytest.mark.parametrize("variables, collector, reason", [
    ({}, "sticky", SAFE), ({"GCADVISOR_SURPLUS": "1M"}, "libgc", "less surplus")])
def test_status_and_log_say_which_collector_and_why(daemon, advised, capfd, variables, collector, reason):
    client = advised(GCADVISOR_COLLECTOR="auto", **variables)
    client.do("keep 4", "churn 20", "check")
    heap = daemon.heap(client.pid)
    assert heap["collector"] == collector and reason in heap["collector_reason"]
    assert f"on {collector} because {heap['collector_reason']}\n" in daemon.output("status")
    client.process.kill()
    wait_for(lambda: not daemon.find(client.pid), "the heap's end")
    assert choices(daemon, client.pid) == [(collector, heap["collector_reason"])]
    assert f"start on {collector}: {heap['collector_reason']}\n" in daemon.output("log", client.pid)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("collector", ["libgc", "sticky"])
def test_a_collector_that_the_user_named_needs_no_reason(daemon, advised, collector):
    client = advised(GCADVISOR_COLLECTOR=collector)
    client.do("churn 4")
    heap = daemon.heap(client.pid)
    assert (heap["collector"], heap["collector_reason"]) == (collector, None)
    assert choices(daemon, client.pid) == []


def test_a_program_that_embeds_our_heap_gets_the_default(daemon, spawn):
    heaps = []
    for collector in ("default", "auto"):
        client = spawn([program("heap_program")], GCADVISOR_COLLECTOR=collector)
        client.do("live 1")
        heaps.append(daemon.heap(client.pid))
    assert heaps[0]["collector"] == heaps[1]["collector"] and "embeds" in heaps[1]["collector_reason"]


@pytest.fixture
def start_line(socket_only, tmp_path):
    """Runs a command to its end. Gives the line of its log that names the collector, and its warnings."""
    def run(command, output="intact\n", **variables):
        log = tmp_path / "log"
        log.write_text("")
        result = subprocess.run(command, capture_output=True, text=True, timeout=60, stdin=subprocess.DEVNULL,
                                env=socket_only.environment(GCADVISOR_LOG=log, **variables))
        assert (result.returncode, result.stdout) == (0, output), result.stderr
        return ("\n".join(re.findall(r"start on .*", log.read_text())),
                "\n".join(re.findall(r"^gcadvisor: .*", result.stderr, re.M)))
    return run


@pytest.mark.plain
@pytest.mark.parametrize("command, variables, reason", [
    ("gc_obstacles finds-leaks", {}, "it uses libgc to find leaks"),
    ("gc_startup finds-leaks", {}, "it uses libgc to find leaks"),
    ("gc_obstacles", {"GC_FIND_LEAK": 1}, "it uses libgc to find leaks"),
    ("gc_obstacles by-handle", {}, "its libgc had already been initialised, and may hold objects"),
    ("gc_obstacles_internals", {}, "it uses GC_objfreelist_ptr, which sticky lacks"),
    ("gc_obstacles_malloc from-malloc", {}, "its malloc calls libgc")])
def test_an_obstacle_is_passed_in_silence_unless_the_user_named_sticky(start_line, command, variables,
                                                                       reason):
    name, *arguments = command.split()
    command, line = [program(name), *arguments], f"start on libgc: {reason}"
    assert start_line(AUTO + command, **variables) == (line, "")
    assert start_line([CTL, "run", "--collector=sticky", *command], **variables) == (
        line, f"gcadvisor: {name}: {reason}, so it stays on libgc, under advice")


@pytest.mark.plain
@pytest.mark.parametrize("probes", ["", "GC_malloc", "GC_init", "GC_gcollect GC_get_heap_size",
                                    "GC_register_displacement GC_set_suspend_signal"])
def test_a_program_that_imports_nothing_stays_on_libgc(start_line, probes):
    command = [program("gc_by_name"), *probes.split()]
    reason = "it imports nothing from libgc, and may call it through dlsym"
    assert start_line(command) == ("", "")
    assert start_line(AUTO + command) == (f"start on libgc: {reason}", "")
    assert start_line([CTL, "run", "--collector=sticky", *command])[1] == (
        f"gcadvisor: gc_by_name: {reason}, so it stays on libgc, under advice")


@pytest.mark.plain
def test_the_imports_of_a_program_that_exports_nothing_are_seen(start_line, tmp_path):
    source = '#include <gc.h>\n#include <stdio.h>\nint main(void) { puts(GC_strdup("intact")); }'
    subprocess.run(["gcc", "-no-pie", "-xc", "-", "-lgc", "-o", tmp_path / "bare"], input=source, text=True,
                   check=True)
    assert start_line([*AUTO, tmp_path / "bare"]) == (f"start on sticky: {SAFE}", "")


@pytest.mark.plain
@pytest.mark.parametrize("name", ["early-calls", "unaligned-roots", "announced-forks", "fork-handlers"])
def test_a_program_that_sets_libgc_up_itself_runs_on_sticky(start_line, name):
    assert start_line([program("gc_startup"), name]) == ("", "")
    lines, warnings = start_line([*AUTO, program("gc_startup"), name])
    assert set(lines.splitlines()) == {f"start on sticky: {SAFE}"} and not warnings


def as_version_8_3(image):
    """Rewrites the one instruction of GC_get_version."""
    patched, count = re.subn(rb"\xb8.\x02\x08\x00\xc3", b"\xb8\x00\x03\x08\x00\xc3", image, flags=re.S)
    if count != 1:
        raise Unavailable("this libgc is not version 8.2 for x86")
    return patched


def with_a_new_function(image):
    """Renames a function that neither libgc nor the program calls."""
    return image.replace(b"\0GC_get_max_prior_attempts\0", b"\0GC_from_some_later_patch_\0")


@pytest.mark.plain
@pytest.mark.parametrize("patch, reason", [
    (as_version_8_3, "libgc: its libgc is version 8.3"),
    (with_a_new_function, "libgc: its libgc has GC_from_some_later"), (bytes, f"sticky: {SAFE}")])
def test_only_auto_distrusts_an_unknown_libgc(start_line, tmp_path, patch, reason):
    (tmp_path / "libgc.so.1").write_bytes(patch(Path(libgc_path()).read_bytes()))
    line, warnings = start_line([*AUTO, program("gc_obstacles")], LD_LIBRARY_PATH=tmp_path)
    assert line.startswith(f"start on {reason}") and not warnings
    named = [CTL, "run", "--collector=sticky", program("gc_obstacles")]
    assert start_line(named, LD_LIBRARY_PATH=tmp_path) == ("", "")


@pytest.mark.plain
def test_only_auto_distrusts_a_malloc_that_has_not_called_libgc_yet(start_line):
    line, warnings = start_line([*AUTO, program("gc_obstacles_malloc")])
    assert line.startswith("start on libgc: it defines its own malloc") and not warnings
    assert start_line([CTL, "run", "--collector=sticky", program("gc_obstacles_malloc")]) == ("", "")


@pytest.mark.plain
def test_a_private_copy_of_libgc_keeps_a_plug_in_on_its_own(daemon, spawn):
    client = spawn([*AUTO, program("gc_plugin_host_with_archive"), program("gc_plugin.so")])
    client.do("keep 1", "churn 4", "check")
    heap = daemon.heap(client.pid)
    assert (heap["collector"], heap["collector_reason"]) == (
        "libgc", "there is a second copy of libgc in this program")


@pytest.mark.plain
def test_the_adapter_alone_takes_auto_in_silence(start_line):
    line, warnings = start_line([program("gc_obstacles")], GCADVISOR_COLLECTOR="auto",
                                LD_PRELOAD=BUILD / "libgcadvisor-bdw.so.1")
    assert "start on libgc: libgcadvisor-gc.so.1" in line and not warnings


@pytest.mark.plain
def test_a_program_without_libgc_pays_only_for_loading(daemon):
    def look(*prefix):
        result = subprocess.run([*prefix, "sh", "-c", "cat /proc/$$/status /proc/$$/maps; ls /proc/$$/fd; :"],
                                env=daemon.environment(), text=True, capture_output=True, check=True)
        assert result.stderr == "" and "/libgc.so" not in result.stdout
        sizes = {key: int(kib) * KIB for key, kib in re.findall(r"(\w+):\s+(\d+) kB", result.stdout)}
        return sizes, re.findall(r"^(?:Threads:.*|SigCgt:.*|\d+)$", result.stdout, re.M)

    (plain, plain_state), (auto, auto_state) = look(), look(*AUTO)
    assert auto_state == plain_state and daemon.output("log") == "No decisions yet.\n"
    assert auto["RssAnon"] - plain["RssAnon"] < 256 * KIB and auto["VmSize"] - plain["VmSize"] < 2 * MIB


def test_auto_takes_no_options(socket_only):
    result = socket_only.ctl("run", "--collector=auto,poison", "true")
    assert result.returncode == 2 and "auto takes no options" in result.stderr


def test_a_reason_stays_text_and_a_first_release_needs_none(daemon):
    with wire.Heap(daemon.socket, b"old"), wire.Connection(daemon.socket) as new:
        new.say(wire.message(wire.REGISTER, struct.pack("64s32s192s", b"new", b"own", b"\x1b[2J\n" * 40)))
        assert new.hear()[0] == wire.message(wire.WELCOME)
        reasons = {heap["name"]: heap["collector_reason"] for heap in daemon.status()["heaps"]}
        assert reasons["old"] is None and "[2J" in reasons["new"] and reasons["new"].isprintable()
        line = wait_for(lambda: re.search("start on own: .*\n", daemon.output("log")), "the choice")[0]
        assert line == f"start on own: {reasons['new']}\n"
        assert "nothing to draw" in daemon.ctl("plot").stderr

"""Advice by target size, through gcadvisorctl watch."""
import json
import os
import select
import struct
import subprocess
import time

import pytest

from harness import CTL, MIB, SLOWDOWN, program, wait_for, wire

# A runtime in another language. It starts the command, holds some memory, and passes both streams on.
RUNTIME = """
import subprocess, sys
held = bytearray(b"x") * (int(sys.argv[1]) << 20)
sys.exit(subprocess.call(sys.argv[2:]))
"""


def next_line(watcher, wanted=lambda line: True):
    while True:
        assert select.select([watcher.process.stdout], [], [], 20 * SLOWDOWN)[0], "no such line came"
        if wanted(line := json.loads(watcher.process.stdout.readline())):
            return line


@pytest.fixture
def runtime(spawn):
    return lambda cgroup=None, mib=0: spawn(
        ["/usr/bin/python3", "-c", RUNTIME, str(mib), CTL, "watch", "--json", "--figures"], cgroup)


@pytest.mark.guest
def test_a_process_with_no_heap_may_hold_what_its_limit_leaves(either, limit, spawn):
    cgroup = limit(200 * MIB)
    process = spawn([program("neighbour")], cgroup)
    process.do("grow 20")
    watcher = spawn([CTL, "watch", "--json", str(process.pid)])
    first = next_line(watcher)
    assert first["pid"] == process.pid and first["id"] is None
    assert 180 * MIB < first["target_bytes"] < 200 * MIB
    cgroup.set_limit(100 * MIB)
    assert 80 * MIB < next_line(watcher)["target_bytes"] < 100 * MIB
    process.kill()
    assert watcher.finish() == 0


def test_a_registered_heap_is_followed_by_its_name_until_it_ends(daemon, runtime, spawn):
    watched = runtime()
    wait_for(lambda: (daemon.find(watched.pid) or {}).get("target_bytes"), "a target")
    watcher = spawn([CTL, "watch", "--json", "python3"])
    assert next_line(watcher)["id"] == daemon.heap(watched.pid)["id"]
    watched.send('{"live_bytes": 104857600}')
    next_line(watcher, lambda line: line["target_bytes"] == 132 * MIB)
    assert watched.finish() == 0 and watcher.finish() == 0


def test_a_name_is_followed_across_a_restart_of_the_daemon(daemon, runtime, spawn):
    watched = runtime()
    wait_for(lambda: (daemon.find(watched.pid) or {}).get("target_bytes"), "a target")
    watcher = spawn([CTL, "watch", "--json", "python3"])
    next_line(watcher)
    # By then the heap tries to connect only once a second, so the new daemon starts without it.
    daemon.kill()
    time.sleep(1.8)
    daemon.start()
    wait_for(lambda: (daemon.find(watched.pid) or {}).get("target_bytes"), "the heap to return")
    watched.send('{"live_bytes": 104857600}')
    next_line(watcher, lambda line: line["target_bytes"] == 132 * MIB)
    assert watched.finish() == 0 and watcher.finish() == 0


@pytest.mark.plain
@pytest.mark.guest
def test_a_runtime_that_reports_figures_gets_targets_that_follow_its_limit(either, limit, runtime):
    cgroup = limit(300 * MIB)
    watched = runtime(cgroup, 60)
    next_line(watched)
    watched.send(json.dumps({"live_bytes": 60 * MIB, "default_bytes": 200 * MIB}))
    assert next_line(watched, lambda line: line["target_bytes"] == 200 * MIB)["pid"] == watched.pid
    cgroup.set_limit(150 * MIB)
    line = next_line(watched, lambda line: line["target_bytes"] < 150 * MIB)
    assert line["target_bytes"] > 90 * MIB and "share" in line["reason"]
    cgroup.set_limit(400 * MIB)
    next_line(watched, lambda line: line["target_bytes"] > 180 * MIB)


def test_such_a_heap_is_its_runtimes_in_every_command_and_takes_orders(daemon, runtime):
    watched = runtime(mib=40)
    watched.send(json.dumps({"live_bytes": 20 * MIB, "heap_bytes": 40 * MIB, "default_bytes": 60 * MIB}))
    wait_for(lambda: daemon.heap(watched.pid)["target_bytes"] == 60 * MIB, "the default size")
    assert daemon.heap(watched.pid)["process_bytes"] > 40 * MIB
    assert "target: 60.0 MiB" in daemon.output("status")

    daemon.output("release", "--no-block", watched.pid)
    next_line(watched, lambda line: line["action"] == "release" and "gcadvisorctl" in line["reason"])
    watched.send(json.dumps({"live_bytes": 10 * MIB, "heap_bytes": 10 * MIB, "whole_collections": 1}))
    wait_for(lambda: {("resize", "default-size"), ("collect", "operator"), ("release", "operator")} <=
             {(entry["action"], entry["cause"]) for entry in daemon.decisions(watched.pid)}, "the log")
    assert "class='collect'" in daemon.output("plot", watched.pid)


def test_a_bad_line_is_named_and_changes_nothing(socket_only):
    lines = ["[1]", '{"live_bytes": 1e9, "used_bytes": -1}', '{"heap_bytes": "big"}', "x" * 9000, "",
             '{"live_bytes": 1048576.0, "later_key": true}\r']
    result = socket_only.ctl("watch", "--json", "--figures", input="\n".join(lines) + "\n")
    assert [line.split(": ", 1)[1] for line in result.stderr.splitlines()] == [
        "line 1 is not a JSON object; ignoring it",
        "line 2: used_bytes is not a number of at least 0; ignoring the line",
        "line 3: heap_bytes is not a number of at least 0; ignoring the line",
        "line 4 is longer than 4095 bytes; ignoring it"]
    assert result.returncode == 0
    assert max(json.loads(line)["target_bytes"] for line in result.stdout.splitlines()) <= 33 * MIB


def test_what_cannot_be_watched_is_refused(daemon):
    assert daemon.ctl("watch", "no-such-heap").returncode == 4
    assert daemon.ctl("watch", "2147483647").returncode == 4
    assert "takes no '1'" in daemon.ctl("watch", "--figures", "1").stderr
    daemon.stop()
    assert daemon.ctl("watch", "a-name").returncode == 3


def test_nobody_may_register_a_heap_for_a_parent_of_another_user(daemon, root):
    request = wire.message(wire.REGISTER, struct.pack("=64s32s192sQ", b"wire", b"none", b"", 1))
    with wire.as_user(65534), wire.Connection(daemon.socket) as connection:
        assert "another user" in connection.say(request).refusal()
    assert daemon.status()["heaps"] == []


def test_nobody_may_register_a_heap_for_a_parent_in_another_cgroup(daemon, limit, spawn):
    next_line(spawn([CTL, "watch", "--json", "--figures"], limit(200 * MIB)))
    wait_for(lambda: "another user or cgroup" in daemon.log(), "the refusal")
    assert daemon.status()["heaps"] == []


def test_text_lines_name_the_process_that_started_the_command(socket_only, cleanup):
    watcher = cleanup.enter_context(subprocess.Popen(
        [CTL, "watch"], env=socket_only.environment(), stdout=subprocess.PIPE, text=True))
    cleanup.callback(watcher.kill)
    assert watcher.stdout.readline().startswith(f"{os.getpid()}: target ")

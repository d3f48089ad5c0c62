"""What happens to real users. Each runs on this machine's cgroups, and on v2 in the guest."""
import errno
import os
import signal
import struct
import tempfile
from pathlib import Path

import pytest

from harness import CTL, MIB, SLOWDOWN, Unavailable, program, wait_for, wire
from harness.neighbour import crowd_out

pytestmark = [pytest.mark.plain, pytest.mark.guest_slow, pytest.mark.lengthy]

IDLE_WORDS = "has gone idle"

IDLE_GUILE = """
(define data (make-vector 400 #f))
(do ((i 0 (+ i 1))) ((= i 400)) (vector-set! data i (make-vector 131000 i)))
(let answer ((word (read)))
  (unless (eof-object? word)
    (when (eq? word 'drop) (vector-fill! data #f))
    (display (vector-length data)) (newline) (force-output) (answer (read))))
"""


@pytest.mark.guest
def test_an_idle_guile_makes_room_for_a_neighbour(either, spawn, limit):
    cgroup = limit(600 * MIB)
    guile = spawn([CTL, "run", "--", "guile", "-c", IDLE_GUILE], cgroup)
    assert guile.do("ready") == 400
    assert guile.resident() > 390 * MIB
    guile.do("drop")
    crowd_out(guile, spawn([program("neighbour")], cgroup), 400, 600)
    wait_for(lambda: guile.resident() < 150 * MIB, "the rest to be released")
    assert guile.do("still-there") == 400 and cgroup.kills() == 0


def test_a_spike_then_a_trickle(either, advised):
    client = advised()
    client.do("keep 300", "drop")
    assert client.resident() > 300 * MIB
    client.do("keep-trickling")
    wait_for(lambda: client.resident() < 64 * MIB, "the spike to be given back", 40)


def test_the_heap_follows_a_limit_down_in_steps_and_up_again(either, advised, limit):
    cgroup = limit(200 * MIB)
    client = advised(cgroup)
    client.do("keep 80", "churn 600", "keep-churning")
    wait_for(lambda: client.resident() > 130 * MIB, "the heap to use its room")

    def lowered(bytes):
        # v1 refuses a limit below the usage and v2 kills, so each step is one that fits now. It
        # takes away the reserve, and the heap must make a new one before the next step.
        if cgroup.usage() > bytes - MIB:
            return False
        try:
            cgroup.set_limit(bytes)
        except OSError as error:
            assert error.errno == errno.EBUSY  # the heap has grown since its usage was read
            return False
        return True

    for mib in range(198, 118, -2):
        wait_for(lambda: lowered(mib * MIB), f"room for a limit of {mib} MiB")
    assert client.resident() < 120 * MIB
    cgroup.set_limit(240 * MIB)
    wait_for(lambda: client.resident() > 140 * MIB, "the heap to grow again")
    client.do("check")


def test_streaming_a_file_larger_than_the_limit_costs_no_collections(either, advised, limit, tmp_path):
    def collections():
        # A heap counts as idle whenever the disk or the machine holds it up.
        return sum(": collect " in line and IDLE_WORDS not in line for line in (tmp_path / "log").open())

    def collections_during(command):
        before = collections()
        client.do(command)
        return collections() - before

    with tempfile.NamedTemporaryFile(dir="/var/tmp") as file:
        for _ in range(300):
            file.write(bytes(MIB))
        os.fsync(file.fileno())
        cgroup = limit(96 * MIB)
        client = advised(cgroup, STREAM=file.name, GCADVISOR_LOG=tmp_path / "log")
        client.do("keep 40", "churn 300")
        plain = collections_during("churn 600")
        streaming = collections_during("stream 2")
        assert cgroup.usage() > 85 * MIB
    assert 0 < streaming <= plain * 1.15 + 2


def test_malloc_of_a_third_of_the_limit_tightens_the_advice(either, advised, limit, tmp_path):
    def share_mib():
        return float((tmp_path / "log").read_text().split(", share ")[-1].split()[0])

    client = advised(limit(192 * MIB), GCADVISOR_LOG=tmp_path / "log")
    client.do("keep 80", "churn 300")
    before = share_mib()
    client.do("malloc 64", "churn 300", "check")
    assert before - share_mib() == pytest.approx(64, abs=10)


def test_large_pointer_free_objects_of_mixed_sizes_under_a_tight_limit(either, advised, limit):
    advised(limit(80 * MIB)).do("reserve 400", f"buffers {int(6000 / SLOWDOWN)}")


def test_what_libgc_unmaps_of_huge_pages_is_no_longer_charged(advised, limit):
    cgroup = limit(400 * MIB)
    client = advised(cgroup)
    client.do("reserve 140", "huge-pages")
    memory = Path(f"/proc/{client.pid}/smaps_rollup").read_text()
    if int(memory.split("AnonHugePages:")[1].split()[0]) < 64 * 1024:
        raise Unavailable("the kernel gave too few huge pages")
    before = cgroup.usage()
    assert client.do("drop-halves 10") > 56
    assert before - cgroup.usage() > 48 * MIB


def test_a_thousand_rounds_of_shrinking_leave_the_mappings_alone(daemon, advised):
    def mappings():
        return len(Path(f"/proc/{client.pid}/maps").read_text().splitlines())

    client = advised()
    client.do("checkerboard 16")
    order = wire.message(wire.RELEASE, struct.pack("=QQ", daemon.heap(client.pid)["id"], 0))
    before = mappings()
    for _ in range(1000):
        with wire.Connection(daemon.socket) as connection:
            assert connection.say(order).hear()[0] == wire.message(wire.END)
        client.do("refill 1")
    releases = [entry for entry in daemon.decisions(client.pid) if entry["action"] == "release"]
    assert len(releases) >= 990
    assert mappings() < before + 20


def test_live_data_beyond_the_limit_ends_promptly_and_the_log_says_why(daemon, advised, limit):
    client = advised(limit(128 * MIB))
    client.send("keep 400")
    assert client.answer() is None and client.process.wait() == -signal.SIGKILL
    collections = wait_for(lambda: not daemon.find(client.pid) and [
        entry for entry in daemon.decisions(client.pid) if entry["action"] == "collect"], "the log")
    assert len(collections) < 25
    assert "live data fills the share and there is no swap" in daemon.output("log", client.pid)


def test_an_idle_heap_without_a_helper_shrinks_at_its_next_allocation(daemon, advised):
    client = advised()
    client.do("keep 100", "drop")
    assert "has not acted yet" in daemon.output("release", client.pid)
    client.do("refill 1")
    assert client.resident() < 32 * MIB

"""Traces, profiles and gcadvisorctl tune, as a runtime's author uses them."""
import json
import os
import pty
import shlex
import shutil
import signal
import subprocess

import pytest

from harness import CTL, MIB, SLOWDOWN, SOURCE, clean_environment, program, read_to_end
from harness.heaps import COLLECTORS, TUNED, WORKLOADS

STORED = SOURCE / "tests/system/stored"


@pytest.fixture
def run(socket_only):
    def start(command, **variables):
        return subprocess.run(command, env=socket_only.environment(**variables), capture_output=True,
                              text=True, timeout=120 * SLOWDOWN)
    return start


@pytest.fixture(scope="session")
def recorded(tmp_path_factory):
    """The trace of a program that keeps 2 MiB of knots, and then renews 1 MiB of cells."""
    path = tmp_path_factory.mktemp("recorded") / "a trace"
    no_daemon = path.with_name("socket")
    result = subprocess.run([program("heap_program"), "tangle 2", "live 1", "renew 6"], capture_output=True,
                            env=clean_environment(GCADVISOR_TRACE=path, GCADVISOR_SOCKET=no_daemon))
    assert (result.returncode, result.stderr) == (0, b"")
    return path


@pytest.fixture
def trace(recorded, tmp_path):
    """A copy of it that the test may change."""
    return shutil.copyfile(recorded, tmp_path / recorded.name)


@pytest.fixture
def tune(run):
    def results(*arguments):
        result = run([CTL, "tune", "--json", *arguments])
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout)
    return results


@pytest.mark.slow_when_sanitized
@pytest.mark.parametrize("name", WORKLOADS)
def test_a_workload_is_traced_unchanged_and_replays_on_every_collector(run, tune, tmp_path, name):
    command = [program(f"bench/{name}"), "0.01"]
    expected = run(command).stdout
    assert run(command, GCADVISOR_TRACE=tmp_path / "t").stdout == expected != ""
    results = tune(tmp_path / "t", "--studies")
    assert sorted(row["name"] for row in results["ranking"]) == sorted({*TUNED, *COLLECTORS})
    assert len(results["studies"]) == 6
    assert {row["outcome"] for row in results["ranking"] + results["studies"]} <= {
        "finished", "given up as too slow"}
    costs = [row["cost_ns"] for row in results["ranking"] if "cost_ns" in row]
    assert costs == sorted(costs) and results["collector"] == results["ranking"][0]["name"]
    # How many orders wait in the queues between threads depends on the scheduler: up to 5 MiB.
    cap = "16M" if name == "orders" else "4M"
    for collector in ("regions", "regions:counted,poison"):
        result = run(command, GCADVISOR_COLLECTOR=collector, GCADVISOR_PROFILE=results["profile"],
                     GCADVISOR_HEAP_LIMIT=cap)
        assert (result.stdout, result.stderr) == (expected, "")


def test_the_printed_setting_works_in_a_shell_and_the_profile_saves_copying(run, trace):
    result = run([CTL, "tune", "--limit", "12 MiB", "--collector=Regions", trace])
    assert "knot" in result.stdout and "[2/2] Regions" in result.stderr
    setting = result.stdout.splitlines()[-1]
    # A larger input, at other addresses.
    command = shlex.join([program("heap_program"), "tangle 3", "collect 1", "collect 1", "copied"])
    with_profile = run(["sh", "-c", f"{setting} {command}"])
    assert (with_profile.stdout.split()[-1], with_profile.stderr) == ("0", "")
    assert run(["sh", "-c", f"GCADVISOR_COLLECTOR=regions {command}"]).stdout.split()[-1] == "6"


def test_the_counts_are_the_programs(tune, trace):
    results = tune(trace, "--collector=appel")
    assert (results["objects"], results["allocated_bytes"]) == (8 * 16384, 9 * MIB)
    assert results["peak_live_bytes"] == 3 * MIB and results["limit_bytes"] == 9 * MIB
    assert [region["type"] for region in results["regions"]] == ["knot"]
    assert tune(trace, "--collector=appel", "--lifetime=1000%")["regions"] == []


def test_progress_on_a_terminal_takes_one_line(socket_only, trace):
    ours, theirs = pty.openpty()
    with subprocess.Popen([CTL, "tune", "--collector=appel", trace], stdout=subprocess.DEVNULL,
                          stderr=theirs, env=socket_only.environment()) as process:
        os.close(theirs)
        shown = read_to_end(ours)
    assert process.returncode == 0
    assert b"[2/2] appel: 100%" in shown and b"\n" not in shown


def test_a_limit_that_is_too_small_is_said_to_be(run, trace):
    result = run([CTL, "tune", "--limit=2M", trace])
    assert result.returncode == 1 and "does not fit" in result.stdout and "Use:" not in result.stdout
    assert "try a larger --limit" in result.stderr


def test_a_trace_too_short_for_its_limit_is_said_to_be(run, trace):
    for limit, warned in (("200M", True), ("9M", False)):
        result = run([CTL, "tune", "--collector=appel", "--limit", limit, trace])
        assert result.returncode == 0 and ("never had to collect" in result.stderr) == warned


def test_a_broken_declaration_is_named_and_rules_out_connectivity(run, tmp_path):
    run([program("heap_program"), "live 1", "misstore 0"], GCADVISOR_TRACE=tmp_path / "t")
    result = run([CTL, "tune", "--collector=Connectivity", tmp_path / "t"])
    assert result.returncode == 1 and "offset 0 of 'cell' points to the type 'ephemeron'" in result.stdout
    assert "targets" in result.stderr and "--limit" not in result.stderr


@pytest.mark.parametrize("change, words", [
    (lambda data: data[:len(data) // 2], "cut short"), (lambda data: data[:-1], "cut short"),
    (lambda data: data[:5], "cut short"), (lambda data: b"", "it is empty"),
    (lambda data: b"\x7fELF" + data, "not a trace"), (lambda data: data + b"\n", "follows its end"),
    (lambda data: data[:8] + b"\x09" + data[9:], "version 9"),
    (lambda data: data.replace(b"\n", b"\r\n"), "damaged"),
    (lambda data: data[:5000] + bytes([data[5000] ^ 4]) + data[5001:], "checksum")])
def test_a_bad_trace_gets_its_cause_and_no_profile(run, trace, change, words):
    trace.write_bytes(change(trace.read_bytes()))
    result = run([CTL, "tune", trace])
    assert (result.returncode, result.stdout) == (1, "") and words in result.stderr
    assert list(trace.parent.iterdir()) == [trace]


@pytest.mark.parametrize("arguments, status, words", [
    ([], 2, "needs a trace"), (["/no/such"], 1, "No such file"), (["/dev/zero"], 1, "not a regular file"),
    (["--limit=1K", "t"], 2, "at least 1M"), (["--floating=0,5", "t"], 2, "such as 0.3"),
    (["--regions=51", "t"], 2, "1 to 50"), (["--collector=g1", "t"], 2, "'g1'")])
def test_bad_arguments(run, arguments, status, words):
    result = run([CTL, "tune", *arguments])
    assert result.returncode == status and words in result.stderr


def test_neither_tune_nor_a_recording_writes_over_another_file(run, trace, tmp_path):
    notes = tmp_path / "notes"
    notes.write_text("mine")
    assert "something else than a profile" in run([CTL, "tune", "-o", notes, trace]).stderr
    for path, words in ((notes, "something else"), ("/no/such/t", "No such file"), (tmp_path, "directory")):
        result = run([program("heap_program"), "live 1"], GCADVISOR_TRACE=path)
        assert result.stdout == "1\n" and words in result.stderr and "without a trace" in result.stderr
    assert notes.read_text() == "mine"


@pytest.mark.plain
def test_a_program_runs_on_when_its_trace_cannot_grow(run, tmp_path):
    result = run(["prlimit", "--fsize=100000", program("heap_program"), "live 2", "renew 60", "check"],
                 GCADVISOR_TRACE=tmp_path / "t")
    assert result.stdout.split() == ["2", "60", "2"] and result.stderr.count("File too large") == 1
    assert "cut short" in run([CTL, "tune", tmp_path / "t"]).stderr


def test_two_programs_get_a_trace_each_and_a_killed_one_is_cut_short(run, tune, spawn, tmp_path):
    first = spawn([program("heap_program")], GCADVISOR_TRACE=tmp_path / "t")
    first.do("live 1")
    run([program("heap_program"), "live 2"], GCADVISOR_TRACE=tmp_path / "t")
    second, = tmp_path.glob("t.*")
    assert tune(second, "--collector=appel")["peak_live_bytes"] == 2 * MIB
    first.process.send_signal(signal.SIGKILL)
    first.process.wait()
    assert "cut short" in run([CTL, "tune", tmp_path / "t"]).stderr


def test_a_heap_with_ambiguous_roots_runs_untraced(run, tmp_path):
    result = run([program("heap_program"), "live 1"], GCADVISOR_TRACE=tmp_path / "t",
                 GCADVISOR_COLLECTOR="sticky")
    assert result.stdout == "1\n" and "ambiguous roots" in result.stderr and not list(tmp_path.iterdir())


@pytest.mark.parametrize("change, words", [
    (lambda text: b"\xef\xbb\xbf" + text.replace(b"\n", b" \r\n") + b"\r\n", None),
    (lambda text: text.rstrip(), None), (lambda text: text.replace(b"+", b"+1"), "damaged"),
    (lambda text: text[:text.index(b"end")], "cut short"), (lambda text: b"", "not a profile"),
    (lambda text: text.decode().encode("utf-16"), "not a profile"),
    (lambda text: text.replace(b"profile 1", b"profile 2"), "version")])
def test_a_profile_is_taken_as_people_save_it_or_else_reported(run, tune, trace, change, words):
    path = trace.with_name("p")
    tune(trace, "--collector=appel", "--output", path)
    path.write_bytes(change(path.read_bytes()))
    result = run([program("heap_program"), "tangle 1", "collect 1", "copied"], GCADVISOR_COLLECTOR="regions",
                 GCADVISOR_PROFILE=path)
    assert result.stdout.split()[-1] == ("1" if words else "0")
    assert words in result.stderr and "running without it" in result.stderr if words else not result.stderr


def test_files_of_format_1_still_open(run, tune, tmp_path):
    results = tune(shutil.copy(STORED / "1-lisp.trace", tmp_path))
    assert (results["objects"], results["allocated_bytes"], results["peak_live_bytes"]) == (88, 2040, 1728)
    tune(STORED / "1-knots.trace", "--deviation=1", "--output", tmp_path / "p")
    assert (tmp_path / "p").read_text() == (STORED / "1.profile").read_text()
    result = run([program("bench/splay"), "0.001"], GCADVISOR_COLLECTOR="regions",
                 GCADVISOR_PROFILE=STORED / "1.profile")
    assert result.returncode == 0 and "is stale: it is for another build of the program" in result.stderr

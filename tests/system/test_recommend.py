"""The figures of run --summary and of recommend, and the peaks in status."""
import itertools
import json
import os
import re
import shlex
import signal

import pytest

from harness import CTL, MIB, program, wait_for, wire
from harness.runtimes import go, jvm, node

GC = program("gc_program")
STEADY = [GC, "keep 24", "churn 128"]


def script(text):
    return ["sh", "-c", text.replace("STEADY", shlex.join(STEADY))]


@pytest.fixture
def summary(socket_only, tmp_path):
    def run(*command, status=0, **options):
        result = socket_only.ctl("run", f"--summary={tmp_path}/summary", *command, **options)
        assert (result.returncode, result.stderr) == (status, "")
        return json.loads((tmp_path / "summary").read_text())
    return run


def workloads(daemon):
    return json.loads(daemon.output("recommend", "--json"))["workloads"]


def workload_in(daemon, cgroup):
    return next((one for one in workloads(daemon) if str(cgroup.path).endswith(one["cgroup"] or "?")), None)


@pytest.mark.plain
@pytest.mark.parametrize("command", [
    STEADY, ["--collector=sticky", *STEADY], [program("toy_runtime"), "live 24", "allocate 256"],
    [program("heap_program"), "live 24", "collect 1", "renew 32", "collect 1"],
], ids=["adapter", "replacement", "advice.h", "heap.h"])
def test_a_program_finishes_at_its_least_limit(either, summary, limit, command):
    figures = summary(*command)
    assert 20 * MIB < figures["peak_live_bytes"] < 36 * MIB < figures["peak_resident_bytes"]
    likely = figures["likely_limit_bytes"]
    assert figures["peak_live_bytes"] < likely <= figures["least_limit_bytes"] <= figures["fast_limit_bytes"]
    assert figures["heaps"] == 1 and 0 < figures["pause_total_ns"] < figures["elapsed_ns"]
    assert either.ctl("run", *command, preexec_fn=limit(likely).enter).returncode == 0


@pytest.mark.plain
@pytest.mark.parametrize("flags", [[], ["--thorough"]], ids=["plain", "thorough"])
def test_data_that_is_built_after_the_last_collection_fits_the_limit(summary, socket_only, limit, flags):
    command = [program("heap_program"), "live 4", "renew 64", "collect 1", "live 20"]
    figures = summary(*flags, *command)
    assert figures["thorough"] == bool(flags)
    assert figures["least_limit_bytes"] > 20 * MIB
    cgroup = limit(figures["least_limit_bytes"])
    assert socket_only.ctl("run", *command, preexec_fn=cgroup.enter).returncode == 0


@pytest.mark.plain
@pytest.mark.heavy
@pytest.mark.parametrize("runtime", [jvm, node, go], ids=["jvm", "v8", "go"])
def test_a_runtime_finishes_at_its_least_limit(summary, socket_only, limit, runtime):
    command, lines = runtime.driver(runtime.VARIANTS[0]), "keep 100\nchurn 400\n"
    figures = summary(*command, input=lines, preexec_fn=limit(1024 * MIB).enter)
    print(figures)
    assert 80 * MIB < figures["peak_live_bytes"] < figures["likely_limit_bytes"] and figures["collections"]
    cgroup = limit(figures["likely_limit_bytes"])
    assert socket_only.ctl("run", *command, input=lines, preexec_fn=cgroup.enter).returncode == 0


@pytest.mark.plain
def test_heaps_add_up_only_if_they_exist_together(summary, spawn, tmp_path):
    in_turn = summary(*script("STEADY; STEADY; true"))
    assert in_turn["heaps"] == 2 and in_turn["peak_live_bytes"] < 36 * MIB

    # Both programs get the same lines, and last until those end.
    os.mkfifo(tmp_path / "lines")
    both = spawn([CTL, "run", "--summary=both", *script(f"{GC} <lines & tee lines | {GC}; wait")],
                 cwd=tmp_path)
    for line in "keep 24", "churn 128":
        both.send(line)
    assert None not in [both.answer() for _ in range(4)] and both.finish() == 0
    assert json.loads((tmp_path / "both").read_text())["peak_live_bytes"] > 40 * MIB


@pytest.mark.plain
def test_the_figures_outlast_a_kill(spawn, tmp_path):
    client = spawn([CTL, "run", f"--summary={tmp_path}/summary", *script(f"echo $$; exec {GC}")])
    pid = client.answer()
    client.do("keep 24", "churn 128", "malloc 40")
    os.kill(pid, signal.SIGKILL)
    assert client.process.wait() == -signal.SIGKILL
    figures = json.loads((tmp_path / "summary").read_text())
    assert figures["signal"] == 9 and figures["peak_live_bytes"] > 20 * MIB
    assert figures["least_limit_bytes"] > 64 * MIB


@pytest.mark.plain
def test_growing_data_is_measured(spawn, tmp_path):
    client = spawn([CTL, "run", f"--summary={tmp_path}/summary", GC], GCADVISOR_LOG=tmp_path / "log")
    sizes = itertools.count(8)

    def grows_and_is_measured():
        client.do(f"keep {next(sizes)}")
        return "asked for it" in (tmp_path / "log").read_text()
    wait_for(grows_and_is_measured, "a measurement")
    assert client.finish() == 0
    assert json.loads((tmp_path / "summary").read_text())["measuring_ns"] > 0


@pytest.mark.plain
def test_a_thorough_run_is_suggested_where_the_least_limits_are_far_apart(socket_only):
    text = socket_only.ctl("run", "--summary", *STEADY, "keep 1", "churn 32").stderr
    least, *likely = map(int, re.findall(r"(?:least safe|likely least) limit +(\d+) MiB", text))
    assert ("with --thorough" in text) == any(least > 1.25 * limit for limit in likely)


@pytest.mark.plain
def test_a_thorough_summary_says_that_its_run_was_not_typical(socket_only):
    text = socket_only.ctl("run", "--thorough", GC, "keep 1").stderr
    assert "least safe limit" in text and "not typical" in text and "run it again" not in text


@pytest.mark.plain
@pytest.mark.heavy
@pytest.mark.parametrize("runtime", [jvm, node, go], ids=["jvm", "v8", "go"])
def test_a_thorough_summary_holds_a_runtimes_target_near_its_live_data(daemon, spawn, runtime):
    client = spawn([CTL, "run", "--summary=/dev/null", "--thorough", *runtime.driver(runtime.VARIANTS[0])])
    client.do("keep 60")

    def is_held():
        client.do("churn 20")
        [heap] = daemon.status()["heaps"]
        return 50 * MIB < heap["live_bytes"] < heap["target_bytes"] < 1.4 * heap["peak_live_bytes"]
    wait_for(is_held, "a target near the live data")
    # The size is no limit.
    client.do("keep 120")
    assert client.finish() == 0


@pytest.mark.plain
def test_a_forked_child_is_a_heap_of_its_own(summary):
    assert summary(GC, "keep 1", "forks 1")["heaps"] == 2


@pytest.mark.plain
@pytest.mark.parametrize("command, heaps, words", [
    (["--policy=paper", GC, "keep 12"], 1, "has not collected"),
    ([program("neighbour"), "rate 4000", "grow 12"], 0, "no heap has reported")])
def test_unknown_live_data_is_called_so_and_all_memory_counts(summary, socket_only, command, heaps, words):
    figures = summary(*command)
    assert figures["peak_live_bytes"] is None and figures["heaps"] == heaps
    assert 14 * MIB <= figures["least_limit_bytes"] < 32 * MIB
    assert words in socket_only.ctl("run", "--summary", *command).stderr


@pytest.mark.plain
def test_a_heap_that_cannot_report_runs_on_and_counts_as_other_memory(summary, socket_only):
    figures = summary("prlimit", "--fsize=0", *STEADY)
    assert figures["heaps"] == 0 and figures["least_limit_bytes"] > 48 * MIB
    for name in "nobody-listens", "x" * 200:
        result = socket_only.ctl("run", GC, "churn 8", env=socket_only.environment(GCADVISOR_SUMMARY=name))
        assert (result.returncode, result.stderr) == (0, "")


def test_the_peak_and_the_share_of_time_outlive_the_daemon(daemon, toy):
    client = toy()
    client.do("live 20", "allocate 64", "collect 1", "live 2", "collect 1")
    before = wait_for(lambda: (heap := daemon.heap(client.pid))["live_bytes"] == 2 * MIB and heap, "the drop")
    daemon.kill()
    daemon.start()
    after = wait_for(lambda: (heap := daemon.heap(client.pid))["collections"] and heap, "its statistics")
    assert after["peak_live_bytes"] == 20 * MIB and after["age_ns"] > before["age_ns"]
    assert after["collection_percent"] == pytest.approx(
        min(100 * after["pause_total_ns"] / after["age_ns"], 100), abs=0.011)
    assert "peak live data: 20.0 MiB; in collection: " in daemon.output("status")
    assert workloads(daemon)[0]["peak_live_bytes"] == 20 * MIB


def test_the_daemon_keeps_the_figures_of_a_released_client(daemon):
    with wire.Heap(daemon.socket) as heap:
        for collections, live in (1, 30 * MIB), (2, 10 * MIB):
            heap.claim(heap=40 * MIB, used=live, live=live, collections=collections, pause_total=1000)
            shown = daemon.status()["heaps"][0]
        assert shown["peak_live_bytes"] == 30 * MIB and shown["collection_percent"] < 1
        assert workloads(daemon)[0]["peak_live_bytes"] == 30 * MIB


@pytest.mark.plain
@pytest.mark.guest
def test_other_processes_and_ended_heaps_count_while_a_services_cgroup_lasts(daemon, limit, advised, spawn):
    above = limit(None)
    unit = limit(400 * MIB, above, name="web.service")
    client = advised(limit(None, unit, name="main"))
    other = spawn([program("neighbour")], limit(None, unit, name="side"))
    other.do("rate 4000", "grow 40")
    client.do("keep 24", "churn 128")
    daemon.heap(client.pid)
    wait_for(lambda: workload_in(daemon, unit)["peak_outside_bytes"] > 36 * MIB, "the other process to count")
    client.finish()
    other.finish()
    shown = wait_for(lambda: (one := workload_in(daemon, unit))["running_heaps"] == 0 and one, "its end")
    assert (shown["unit"], shown["name"], shown["limit_bytes"]) == ("web.service", "gc_program", 400 * MIB)
    assert 20 * MIB < shown["peak_live_bytes"] < 36 * MIB and shown["watched_ns"] > 0
    assert 64 * MIB < shown["likely_limit_bytes"] < shown["peak_resident_bytes"]
    assert "web.service (gc_program), watched for" in daemon.output("recommend")

    unit.remove()
    again = advised(limit(None, above, name="web.service"))
    again.do("keep 1")
    daemon.heap(again.pid)
    assert workload_in(daemon, unit)["least_limit_bytes"] < 32 * MIB
    again.finish()
    above.remove()
    wait_for(lambda: not workloads(daemon), "the workload to go with its cgroup")

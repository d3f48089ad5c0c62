"""Debian's own Guile, Nix, ECL, Neko, w3m and Asymptote."""
import fcntl
import os
import signal
import subprocess

import pytest

from harness import CTL, MIB, SOURCE, wait_for
from harness.workloads import ADVISED, COMMANDS, RUN_ON_STICKY

pytestmark = [pytest.mark.plain, pytest.mark.lengthy]

NIX_ANSWER = b"%d\n" % (sum(range(200)) * sum(range(10000)))
ADVISED_CAUSES = {"payoff", "surplus"}


def sharing_stock_output(names):
    """Tests of one program go to one worker, which then runs it on stock libgc only once."""
    return [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in names]


@pytest.fixture
def start(workloads, socket_only, cleanup):
    class Started:
        """With `held`, the program's output is a full pipe, so it cannot end before result() is called."""

        def __init__(self, name, prefix=(CTL, "run", "--"), cgroup=None, held=False):
            self.reading, writing = os.pipe()
            cleanup.callback(os.close, self.reading)
            self.filler = os.write(writing, bytes(fcntl.fcntl(writing, fcntl.F_GETPIPE_SZ))) if held else 0
            self.process = subprocess.Popen(
                [*prefix, *workloads.command(name)], cwd=workloads.directory, stdout=writing,
                stderr=writing, env=socket_only.environment(**workloads.variables),
                preexec_fn=cgroup.enter if cgroup else None)
            os.close(writing)
            cleanup.callback(self.process.kill)

        def result(self):
            output = subprocess.check_output(["cat"], stdin=self.reading, timeout=300)
            return self.process.wait(300), output[self.filler:]
    return Started


@pytest.fixture(scope="module")
def stock_results():
    return {}


@pytest.fixture
def stock_result(stock_results, start, name):
    if name not in stock_results:
        stock_results[name] = start(name, prefix=()).result()
    status, output = stock_results[name]
    assert status == 0 and output
    return status, output


@pytest.mark.parametrize("name", sharing_stock_output(ADVISED))
def test_same_output_as_stock_and_shown_in_status(daemon, start, limit, name, stock_result):
    def busy_heap():
        heap = daemon.find(advised.process.pid)
        return heap if heap and heap["minor_faults"] > 1000 and heap["heap_bytes"] else None

    def advised_collections():
        return sum(entry["action"] == "collect" and entry["cause"] in ADVISED_CAUSES
                   for entry in daemon.decisions(advised.process.pid))

    bpf = daemon.status()["sources"]["bpf"] == "active"
    # The limit bounds the surplus, so advice orders collections however long their pauses are.
    advised = start(name, cgroup=limit(400 * MIB), held=True)
    heap = wait_for(busy_heap, f"{name} in status")
    assert (heap["name"], heap["collector"]) == (COMMANDS[name][0], "libgc")
    assert heap["fault_source"] == ("bpf" if bpf else "proc")
    assert heap["thresholds"] == sorted(set(heap["thresholds"])) != []
    assert advised.result() == stock_result
    wait_for(lambda: advised_collections() >= 3, "three advised collections")


@pytest.mark.parametrize("collector", ["sticky", "sticky,nursery=1M,poison",
                                       "boundary,incremental,nursery=4M,poison"])
@pytest.mark.parametrize("name", sharing_stock_output(RUN_ON_STICKY))
def test_same_output_as_stock_on_our_collectors(daemon, start, name, collector, stock_result):
    ours = start(name, (CTL, "run", f"--collector={collector}", "--"), held=True)
    assert daemon.heap(ours.process.pid)["collector"] == collector.split(",")[0]
    wait_for(lambda: daemon.heap(ours.process.pid)["collections"], "a collection")
    assert ours.result() == stock_result


def test_nix_collects_inside_its_coroutines(socket_only, tmp_path):
    def copy_filtered(*prefix):
        return subprocess.check_output(
            [*prefix, "nix-instantiate", "--store", tmp_path / "store", "--read-write-mode", "--eval", "-E",
             "builtins.filterSource (path: type: builtins.length (builtins.genList toString 20000) > 0) "
             f"{SOURCE}/docs"], env=socket_only.environment(HOME=tmp_path))

    assert copy_filtered(CTL, "run", "--collector=sticky,stress=997,poison", "--") == copy_filtered()


def test_nix_fits_on_our_collector_where_stock_is_killed(either, start, limit):
    ours = start("nix-fold", (CTL, "run", "--collector=sticky", "--"), limit(64 * MIB))
    assert ours.result() == (0, NIX_ANSWER)


TIGHT = [("nix-fold", 128, NIX_ANSWER), ("guile-steady", 180, b"12000000\n")]


@pytest.mark.parametrize("name, mib, answer", TIGHT)
def test_stock_is_killed_under_the_limit(start, limit, name, mib, answer):
    cgroup = limit(mib * MIB)
    assert start(name, (), cgroup).result()[0] == -signal.SIGKILL and cgroup.kills() == 1


@pytest.mark.parametrize("name, mib, answer", TIGHT)
def test_advised_finishes_under_the_limit(either, start, limit, name, mib, answer):
    assert start(name, cgroup=limit(mib * MIB)).result() == (0, answer)


def test_four_programs_share_one_limit(daemon, start, limit, workloads):
    names = ["nix-fold", "nix-fold", "guile-steady", "neko-trees"]
    for name in names:
        workloads.command(name)
    cgroup = limit(512 * MIB)
    programs = [start(name, cgroup=cgroup) for name in names]
    assert [program.result()[0] for program in programs] == [0] * 4


def test_ecl_survives_a_collection_from_the_helper_thread(daemon, spawn):
    ecl = spawn([CTL, "run", "--", "ecl", "--norc", "--eval",
                 "(progn (defvar x (make-list 4000000)) (loop while (read-line nil nil) do "
                 '(format t "~a~%" (length x)) (finish-output)) (ext:quit 0))'],
                GCADVISOR_IDLE_THREAD="yes")
    assert ecl.do("length") == 4000000
    wait_for(lambda: "collected" in daemon.output("release", ecl.pid), "a collection in time")
    assert ecl.do("length") == 4000000

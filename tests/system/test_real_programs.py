"""Debian's own Guile, Nix, ECL, Neko, w3m and Asymptote."""
import signal
import subprocess
import tempfile

import pytest

from harness import CTL, MIB, SOURCE, wait_for
from harness.workloads import ADVISED, COMMANDS, STOOD_IN_FOR

pytestmark = pytest.mark.plain


@pytest.fixture
def start(workloads, socket_only, cleanup):
    class Started:
        def __init__(self, name, prefix=(CTL, "run", "--"), cgroup=None):
            self.output = cleanup.enter_context(tempfile.TemporaryFile())
            self.process = subprocess.Popen(
                [*prefix, *workloads.command(name)], cwd=workloads.directory, stdout=self.output,
                stderr=self.output, env=socket_only.environment(**workloads.variables),
                preexec_fn=cgroup.enter if cgroup else None)
            cleanup.callback(self.process.kill)

        def result(self):
            status = self.process.wait(300)
            self.output.seek(0)
            return status, self.output.read()
    return Started


@pytest.mark.parametrize("name", ADVISED)
def test_same_output_as_stock_and_shown_in_status(daemon, start, name):
    def busy_heap():
        heap = daemon.find(advised.process.pid)
        return heap if heap and heap["minor_faults"] > 1000 and heap["heap_bytes"] else None

    bpf = daemon.status()["sources"]["bpf"] == "active"
    stock = start(name, prefix=())
    advised = start(name)
    heap = wait_for(busy_heap, f"{name} in status")
    assert (heap["name"], heap["collector"]) == (COMMANDS[name][0], "libgc")
    assert heap["fault_source"] == ("bpf" if bpf else "proc")
    assert heap["thresholds"] == sorted(set(heap["thresholds"])) != []
    status, output = stock.result()
    assert status == 0 and output
    assert advised.result() == (status, output)
    causes = {entry["cause"] for entry in daemon.decisions(advised.process.pid)}
    # Slow pauses earn so much room that a program's own collections may all come first.
    assert "payoff" in causes or causes >= {"doubling", "runtime"}


@pytest.mark.parametrize("name", STOOD_IN_FOR)
def test_same_output_as_stock_on_our_collectors(daemon, start, name):
    def on(collector):
        return start(name, (CTL, "run", f"--collector={collector}", "--"))

    stock, ours = start(name, prefix=()), on("sticky")
    assert wait_for(lambda: daemon.find(ours.process.pid), "the heap")["collector"] == "sticky"
    expected = stock.result()
    assert expected[0] == 0 and expected[1] and ours.result() == expected
    often = [on("sticky,nursery=1M,poison"), on("boundary,incremental,nursery=4M,poison")]
    assert [program.result() for program in often] == [expected] * 2


def test_nix_collects_inside_its_coroutines(socket_only, tmp_path):
    def copy_filtered(*prefix):
        return subprocess.check_output(
            [*prefix, "nix-instantiate", "--store", tmp_path / "store", "--read-write-mode", "--eval", "-E",
             "builtins.filterSource (path: type: builtins.length (builtins.genList toString 20000) > 0) "
             f"{SOURCE}/docs"], env=socket_only.environment(HOME=tmp_path))

    assert copy_filtered(CTL, "run", "--collector=sticky,stress=997,poison", "--") == copy_filtered()


def test_nix_fits_on_our_collector_where_stock_is_killed(either, start, limit):
    ours = start("nix-fold", (CTL, "run", "--collector=sticky", "--"), limit(64 * MIB))
    assert ours.result() == (0, b"6218501250000\n")


TIGHT = [("nix-fold", 128, b"6218501250000\n"), ("guile-steady", 180, b"40000000\n")]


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
    assert "collected" in daemon.output("release", ecl.pid)
    assert ecl.do("length") == 4000000

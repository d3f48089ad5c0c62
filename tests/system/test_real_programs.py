"""Debian's own Guile, LilyPond, ECL, Crystal, Nix, Neko, w3m, Asymptote and poke."""
import fcntl
import os
import shutil
import signal
import subprocess

import pytest

from harness import CTL, MIB, SOURCE, Unavailable, wait_for
from harness.workloads import ADVISED, COMMANDS, REPRESENTATIVE

pytestmark = [pytest.mark.plain, pytest.mark.lengthy]

NIX_ANSWER = b"%d\n" % (sum(range(200)) * sum(range(10000)))
ADVISED_CAUSES = {"payoff", "surplus"}

# Short uses of programs, beside the workloads. The first two use all that their runtimes need of libgc.
SCRIPTS = SOURCE / "tests/programs/real"
TOURS = {
    "guile-tour": ["guile", "--no-auto-compile", SCRIPTS / "guile.scm"],
    "ecl-tour": ["ecl", "--norc", "--shell", SCRIPTS / "ecl.lisp"],
    "poke-records": ["poke", "--no-init-file", "-L", SCRIPTS / "poke.pk"],
    "crystal-compiler": ["crystal", "eval", 'require "json"; puts JSON.parse(%({"a": [1, 2.5]})).to_json'],
    "crystal-types": ["crystal", "tool", "hierarchy", "crystal-fibers.cr"],
}
ON_OURS_BY_DEFAULT = ["guile-tour", "ecl-tour", "poke-records", "w3m-page", "neko-trees", "asy-paths",
                      "nix-fold"]
SETTINGS = ["sticky", "sticky,nursery=1M,poison", "boundary,incremental,nursery=4M,poison"]


def on_our_collectors():
    for name in [*TOURS, *REPRESENTATIVE]:
        for collector in SETTINGS:
            by_default = name in ON_OURS_BY_DEFAULT and (name not in TOURS or collector.startswith("sticky"))
            yield pytest.param(name, collector, marks=[pytest.mark.xdist_group(name),
                                                       *([] if by_default else [pytest.mark.heavy])])


def sharing_stock_output(names):
    """Tests of one program go to one worker, which then runs it on stock libgc only once."""
    return [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in names]


@pytest.fixture
def start(workloads, socket_only, cleanup):
    class Started:
        """With `held`, the program's output is a full pipe, so it cannot end before result() is called."""

        def __init__(self, name, prefix=(CTL, "run", "--"), cgroup=None, held=False):
            command = TOURS[name] if name in TOURS else workloads.command(name)
            if name in TOURS and not shutil.which(command[0]):
                raise Unavailable(f"{command[0]} is not installed")
            self.reading, writing = os.pipe()
            cleanup.callback(os.close, self.reading)
            self.filler = os.write(writing, bytes(fcntl.fcntl(writing, fcntl.F_GETPIPE_SZ))) if held else 0
            self.process = subprocess.Popen(
                [*prefix, *command], cwd=workloads.directory, stdout=writing,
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


@pytest.mark.parametrize("name, collector", on_our_collectors())
def test_same_output_as_stock_on_our_collectors(daemon, start, name, collector, stock_result):
    ours = start(name, (CTL, "run", f"--collector={collector}", "--"), held=True)
    assert daemon.heap(ours.process.pid)["collector"] == collector.split(",")[0]
    wait_for(lambda: daemon.heap(ours.process.pid)["collections"], "a collection")
    assert ours.result() == stock_result


@pytest.mark.parametrize("name", sharing_stock_output(["guile-tour", "ecl-tour"]))
def test_the_weak_objects_of_a_tour_die_on_stock_libgc(name, stock_result):
    """Otherwise an equal output on our collectors would not show that they clear them."""
    words = set(stock_result[1].replace(b"(", b" ").replace(b")", b" ").split())
    assert words & {b"#t", b"T"} and not words & {b"#f", b"NIL"}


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
    assert "collected" in daemon.output("release", ecl.pid)
    assert ecl.do("length") == 4000000

"""What the JVM, Node and Go adapters must all do. Each has its own file for the rest."""
import os
import signal
import subprocess

import pytest

from harness import CTL, MIB, program, wait_for
from harness.neighbour import crowd_out
from harness.runtimes import go, jvm, node

pytestmark = [pytest.mark.plain, pytest.mark.lengthy]

RUNTIMES = {"jvm": jvm, "v8": node, "go": go}


def variants(first=(), others=(pytest.mark.heavy,)):
    """Runs a test on each variant of each runtime, with these marks on its default variant and the others."""
    return pytest.mark.parametrize("runtime", [
        pytest.param((name, variant), id=f"{name}-{variant}", marks=others if index else first)
        for name, module in RUNTIMES.items() for index, variant in enumerate(module.VARIANTS)], indirect=True)


every_variant_is_heavy = variants(first=(pytest.mark.heavy,))


class Runtime:
    def __init__(self, name, variant, spawn):
        self.name, self.variant, self.spawn = name, variant, spawn
        self.command = RUNTIMES[name].driver(variant)

    def stock(self, cgroup=None):
        command = go.driver(self.variant, advised=False) if self.name == "go" else self.command
        return self.spawn(command, cgroup)

    def advised(self, cgroup=None, **variables):
        """It starts through a wrapper script, as such programs often do."""
        return self.spawn([CTL, "run", "--", "sh", "-c", 'exec "$@"', "sh", *self.command], cgroup,
                          **variables)


@pytest.fixture
def runtime(request, spawn):
    return Runtime(*request.param, spawn)


def target_of(daemon, process):
    return daemon.heap(process.pid)["target_bytes"] or 0


@variants()
def test_the_heap_is_in_every_command_obeys_the_operator_and_outlives_the_daemon(runtime, daemon):
    process = runtime.advised()
    process.do("keep 60", "churn 100", "keep 5")
    wait_for(lambda: target_of(daemon, process), "a target")
    heap = daemon.heap(process.pid)
    assert heap["collector"].startswith(runtime.name)
    assert f'collector="{heap["collector"]}"' in daemon.output("metrics")
    assert f" {process.pid} " in " " + daemon.output("top", "-n", "1").replace("\n", " ")

    daemon.output("release", "--no-block", process.pid)
    wait_for(lambda: ("collect", "operator") in
             {(entry["action"], entry["cause"]) for entry in daemon.decisions(process.pid)}, "the collection")
    wait_for(lambda: 0 < daemon.heap(process.pid)["live_bytes"] < 30 * MIB, "the dropped data to be found")
    wait_for(lambda: daemon.heap(process.pid)["heap_bytes"] < 60 * MIB, "the release")
    assert "class='collect'" in daemon.output("plot", process.pid)

    daemon.kill()
    process.do("churn 100")
    assert process.finish() == 0


@variants()
def test_live_data_may_fill_most_of_the_limit(runtime, daemon, limit):
    process = runtime.advised(limit(320 * MIB))
    process.do("keep 170", "churn 300")
    assert process.finish() == 0


@every_variant_is_heavy
def test_memory_outside_the_heap_is_allowed_for_without_a_daemon(runtime, limit):
    process = runtime.advised(limit(400 * MIB), GCADVISOR_SURPLUS="100%")
    process.do("keep 80", "native 160", "churn 1000")
    assert process.finish() == 0


@every_variant_is_heavy
def test_a_sudden_demand_that_fits_beside_the_defaults_fits_beside_advice(runtime, either, limit, spawn):
    script, size = ("keep 40", "churn 1000"), 512 * MIB
    cgroup = limit(size)
    stock = runtime.stock(cgroup)
    checksum, peak = stock.do(*script), cgroup.peak()
    stock.kill()

    cgroup = limit(size)
    process = runtime.advised(cgroup)
    assert process.do(*script) == checksum
    # The demand is faster than any reaction.
    os.kill(process.pid, signal.SIGSTOP)
    spawn([program("neighbour")], cgroup).do(f"grow {int(size / 1.1 - peak) // MIB}")
    os.kill(process.pid, signal.SIGCONT)
    process.do("churn 200")
    assert cgroup.kills() == 0


@every_variant_is_heavy
def test_the_target_follows_the_limit_down_and_up(runtime, daemon, limit):
    cgroup = limit(600 * MIB)
    process = runtime.advised(cgroup, GCADVISOR_SURPLUS="100%")
    process.do("keep 140", "churn 600")
    daemon.output("release", process.pid)
    wait_for(lambda: cgroup.usage() < 270 * MIB, "the release")
    cgroup.set_limit(280 * MIB)
    wait_for(lambda: daemon.heap(process.pid)["share_bytes"] < 280 * MIB, "a lower share")
    assert target_of(daemon, process) < 280 * MIB
    process.do("churn 600")
    cgroup.set_limit(600 * MIB)
    wait_for(lambda: daemon.heap(process.pid)["share_bytes"] > 400 * MIB, "a higher share")
    process.do("keep 300", "churn 300")
    assert target_of(daemon, process) > 280 * MIB


@every_variant_is_heavy
def test_an_idle_heap_makes_room_for_a_neighbour(runtime, either, limit, spawn):
    cgroup = limit(480 * MIB)
    process = runtime.advised(cgroup)
    process.do("keep 240", "churn 100", "keep 10")
    crowd_out(process, spawn([program("neighbour")], cgroup), 300, 480)
    process.do("churn 50")
    assert cgroup.kills() == 0


@every_variant_is_heavy
def test_a_bad_variable_costs_one_line_and_nothing_else(runtime, socket_only):
    environment = socket_only.environment(GCADVISOR_HEAP_LIMIT="lots")
    result = subprocess.run(runtime.command, input="keep 1\n", capture_output=True, text=True,
                            env=environment | {"LD_PRELOAD": os.path.dirname(CTL) + "/libgcadvisor-bdw.so.1"})
    assert (result.returncode, result.stdout) == (0, "1\n")
    assert len(result.stderr.splitlines()) == 1 and "GCADVISOR_HEAP_LIMIT" in result.stderr

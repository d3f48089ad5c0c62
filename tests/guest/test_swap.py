"""With swap, which only the guest has."""
import base64
import subprocess

import pytest

from harness import MAJOR_FAULTS, MIB, proc_stat, program, wait_for
from harness.heaps import faults_while_tracing


def major_faults(client):
    return proc_stat(client.pid, MAJOR_FAULTS)


@pytest.mark.guest
def test_the_probes_on_this_kernel():
    result = subprocess.run([program("unit/test_probes")], capture_output=True, text=True)
    output = result.stdout + result.stderr
    assert result.returncode == 0 and "[  PASSED  ]" in output and "SKIPPED" not in output, output


@pytest.mark.guest
def test_advice_keeps_a_program_out_of_swap_where_stock_pages(either, advised, spawn, limit):
    faults = []
    for client in (spawn([program("gc_program")], limit(48 * MIB, swap=True)),
                   advised(limit(48 * MIB, swap=True))):
        client.do("keep 32", "churn 80", "check")
        faults.append(major_faults(client))
    assert faults[0] > 1000 and faults[1] < faults[0] / 20


@pytest.mark.guest
def test_live_data_beyond_the_limit_pages_and_the_log_says_why(daemon, advised, limit):
    client = advised(limit(32 * MIB, swap=True))
    assert client.do("keep 40", "churn 40", "collections") < 30
    assert "paging" in {entry["cause"] for entry in daemon.decisions(client.pid)}
    heap = daemon.heap(client.pid)
    assert heap["major_faults"] == pytest.approx(major_faults(client), abs=5) != 0
    assert heap["reclaims"] > 0


@pytest.mark.guest
def test_a_psi_trigger_from_the_service_manager_releases_the_heap(toy, spawn, limit, tmp_path):
    cgroup = limit(32 * MIB, swap=True)
    client = toy(MEMORY_PRESSURE_WATCH=cgroup.path / "memory.pressure", GCADVISOR_LOG=tmp_path / "log",
                 MEMORY_PRESSURE_WRITE=base64.b64encode(b"some 10000 1000000\0").decode())
    client.do("live 60", "allocate 60", "live 1")
    spawn([program("neighbour")], cgroup).do("grow 100")
    wait_for(lambda: client.resident() < 20 * MIB, "the heap to be released")
    assert "the service manager reported" in (tmp_path / "log").read_text()


@pytest.mark.guest_slow
def test_marking_goes_by_page_once_the_daemon_reports_paging(daemon, spawn, limit):
    faults = {}
    for queue in ("no", "auto"):
        faults[queue] = faults_while_tracing(
            spawn([program("heap_program")], limit(8 * MIB, swap=True),
                  GCADVISOR_COLLECTOR=f"sticky,queue={queue}"))
    assert faults["auto"] < 0.75 * faults["no"]

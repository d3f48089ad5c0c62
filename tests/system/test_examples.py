"""The programs in docs/examples, but for the VM."""
import re
import signal
import subprocess

import pytest

from harness import BUILD, MIB, SOURCE

pytestmark = pytest.mark.lengthy

LUA = BUILD / "docs/examples/lua-host"
SCRIPT = SOURCE / "docs/examples/cache.lua"


def run(daemon, command, cgroup=None, **variables):
    return subprocess.run(command, env=daemon.environment(**variables), capture_output=True, text=True,
                          preexec_fn=cgroup.enter if cgroup else None, timeout=120)


def test_the_minimal_client(either):
    result = run(either, [BUILD / "docs/examples/minimal"], GCADVISOR_HEAP_LIMIT="24M")
    size, collections = map(int, re.findall(r"\d+", result.stdout)[1:])
    assert result.returncode == 0 and 8 < size <= 24 and collections >= 2048 // 16 - 2


@pytest.mark.plain
def test_lua_finishes_under_a_limit_that_kills_it_stock(socket_only, limit):
    expected = run(socket_only, [LUA, "--stock", SCRIPT]).stdout
    assert run(socket_only, [LUA, "--stock", SCRIPT], limit(96 * MIB)).returncode == -signal.SIGKILL
    alone = run(socket_only, [LUA, SCRIPT], limit(96 * MIB))
    assert (alone.returncode, alone.stdout) == (0, expected) and expected
    with_daemon = run(socket_only.start(), [LUA, SCRIPT], limit(96 * MIB))
    assert (with_daemon.returncode, with_daemon.stdout) == (0, expected)


def test_lua_reports_a_full_cap_as_its_own_error(socket_only):
    result = run(socket_only, [LUA, SCRIPT], GCADVISOR_HEAP_LIMIT="16M")
    assert result.returncode == 1 and "not enough memory" in result.stderr

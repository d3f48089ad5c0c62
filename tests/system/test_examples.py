"""The programs in docs/examples."""
import re
import signal
import subprocess

import pytest

from harness import BUILD, MIB, SOURCE
from harness.heaps import COLLECTORS

pytestmark = pytest.mark.lengthy

LISP = BUILD / "docs/examples/lisp"
QUEENS = SOURCE / "docs/examples/queens.lisp"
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


@pytest.mark.slow_when_sanitized
@pytest.mark.parametrize("collector", COLLECTORS)
def test_the_lisp_on_every_collector(socket_only, tmp_path, collector):
    result = run(socket_only, [LISP, QUEENS], GCADVISOR_COLLECTOR=collector, GCADVISOR_HEAP_LIMIT="2M")
    assert (result.stdout, result.stderr) == ("92\n(4 6 1 5 2 0 3 7)\n", "")
    # Six queens take the same paths as eight, so a smaller board can afford denser collections.
    (tmp_path / "six.lisp").write_text(QUEENS.read_text().replace("(place 8 8", "(place 6 6"))
    result = run(socket_only, [LISP, tmp_path / "six.lisp"], GCADVISOR_HEAP_LIMIT="2M",
                 GCADVISOR_COLLECTOR=collector + ",stress=23,verify,poison")
    assert (result.stdout, result.stderr) == ("4\n(1 3 5 0 2 4)\n", "")


@pytest.mark.parametrize("text, output, error", [
    ("(define n (lambda (a) (lambda () (set! a (* a 2))))) (define f (n 3)) (f) (print (cons (f) 'b))",
     "(12 . b)\n", ""),
    ("(define f (lambda (l) (f (cons l l)))) (f 0)", "", "lisp: out of memory\n"),
    ("(print 1) (car 1)", "1\n", "lisp: expected a pair\n"),
    ("(print x)", "", "lisp: no value for x\n"),
    ("(print (+ 1", "", "lisp: cannot read this: the text ends early\n"),
])
def test_the_lisp_holds_all_its_pointers_and_names_errors(socket_only, tmp_path, text, output, error):
    (tmp_path / "test.lisp").write_text(text)
    options = "" if "memory" in error else ",stress,verify,poison"
    result = run(socket_only, [LISP, tmp_path / "test.lisp"], GCADVISOR_COLLECTOR="semispace" + options,
                 GCADVISOR_HEAP_LIMIT="2M")
    assert (result.stdout, result.stderr) == (output, error)

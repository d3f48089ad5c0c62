"""The example VM: its language, its errors, and its use of the heap on every collector."""
import os
import subprocess

import pytest

from harness import BUILD, SLOWDOWN, SOURCE, program
from harness.heaps import COLLECTORS

pytestmark = pytest.mark.lengthy

VM = BUILD / "docs/examples/vm/vm"
TOUR = SOURCE / "docs/examples/vm/tour.script"
TOUR_OUTPUT = """\
balance 12.5
queens 1 3 5 0 2 4
queens 2 5 1 4 0 3
queens 3 0 4 1 5 2
queens 4 2 0 5 3 1
Lima 7
Oslo 13
Pune nil
counters 1 0 1
buffers 1000 255
"""
STRESS = ",stress,poison,verify"


def precise(collector):
    """A stale word on the C stack could keep alive what a script expects to die."""
    return collector + ",precise" if collector.startswith(("sticky", "boundary")) else collector


@pytest.fixture
def run(tmp_path):
    def result(command, collector="default", cap="4M"):
        variables = {"GCADVISOR_SOCKET": str(tmp_path / "none"), "GCADVISOR_COLLECTOR": collector,
                     "GCADVISOR_HEAP_LIMIT": cap}
        done = subprocess.run(command, env=os.environ | variables, cwd=tmp_path, capture_output=True,
                              text=True, timeout=120 * SLOWDOWN)
        assert done.returncode == (1 if done.stderr else 0), done.stderr
        return done.stdout, done.stderr
    return result


@pytest.fixture
def script(run, tmp_path):
    def result(text, *options):
        (tmp_path / "s").write_text(text)
        return run([VM, "s", "7"], *options)
    return result


@pytest.mark.parametrize("collector", COLLECTORS)
def test_the_tour_runs(run, collector):
    assert run([VM, TOUR], precise(collector) + ",stress=7,poison,verify") == (TOUR_OUTPUT, "")


def test_a_collector_that_lacks_tracers_refuses_by_name(run):
    output, errors = run([VM, TOUR], "sticky,dirty=kernel")
    assert not output and "'sticky' lacks GCA_TRACED_TYPES" in errors


@pytest.mark.slow_when_sanitized
def test_the_benchmark_gives_libgcs_checksum_on_every_collector(run):
    expected = run([program("bench/vm-libgc"), "0.02"])
    assert expected[0] and not expected[1]
    for collector in [*COLLECTORS, "sticky,incremental,nursery=256K"]:
        assert run([program("bench/vm"), "0.02"], collector + ",poison", "2M") == expected, collector


LANGUAGE = {
    "operators": ('print(1 + 2 * 3 - -4, 7 % 3, -7 % 3, 1 / 4, not 1 < 2 or "a" + "b", "ab" < "b", 0 == -0,'
                  ' "x\\"" == "x" + "\\"", nil and 1, number(arguments[0]) + 1, number("nan"));',
                  "11 1 2 0.25 ab true true true nil 8 nil"),
    "loops": ("let fs = []; for i in 0..9 { let j = i * 2; push(fs, fn() { return i + j; });"
              " if i == 2 { break; } else if i == 7 { break; } }"
              "let n = 0; while true { let m = n; n = m + 1; if n > 4 { break; } }"
              "print(len(fs), fs[0](), fs[2](), n);", "3 0 6 5"),
    "upvalues": ("fn f(a, b) { fn g() { return fn() { b = b + a; a = a + 1; return b; }; }"
                 " g()(); return g(); } let h = f(1, 10); h(); print(h());", "16"),
    "arrays": ('let a = []; for i in 0..9 { push(a, str(i)); } copy(a, 1, slice(a, 6, 9)); copy(a, 0, a);'
               'copy(a, 9, []); print(pop(a), join(a, ""), slice("hello", 1, 3), len(slice([], 0, 0)));',
               "8 06784567 el 0"),
    "tables": ('let t = {}; let ks = []; for i in 0..40 { push(ks, [i]); t[ks[i]] = str(i); t[i] = i;'
               ' t["k" + str(i)] = i; if i > 3 { t[i - 4] = nil; } } t[0] = "z";'
               'print(len(t), len(keys(t)), t[ks[17]], t[[17]], t.k39, t[35], t[36], t[-0]);',
               "85 85 17 nil 39 nil 36 z"),
    "weak tables": ("let w = weak_table(); let first = [];"
                    "fn chain(k) { for i in 0..9 { w[k] = []; k = w[k]; } }"
                    "chain(first); chain([]); collect(); let n = len(w); w[w[first]] = 1; collect();"
                    "let m = len(w); w[first] = nil; collect(); print(n, m, len(w), w[first]);", "9 2 0 nil"),
    "coroutines": ("let peek = nil; let c = coroutine(fn(x) { let y = str(x); peek = fn() { y = y + \"+\"; };"
                   " let inner = coroutine(fn() { yield(y); return y; });"
                   " y = resume(inner) + yield(1); yield(2); return resume(inner); });"
                   "fn deep(n, v) { if n == 0 { return resume(c, v); } return [deep(n - 1, v)][0]; }"
                   'deep(5, 3); deep(0, "b"); peek(); print(deep(9, nil), done(c));', "3b+ true"),
    "an upvalue outlives its coroutine": (
        'let w = weak_table(); fn f() { let c = coroutine(fn() { let s = "a" + "b";'
        " yield(fn() { return s; }); }); w[c] = 1; return resume(c); }"
        "let g = f(); collect(); print(len(w), g());", "0 ab"),
}


@pytest.mark.parametrize("name", LANGUAGE)
def test_the_language_holds_all_its_pointers(script, name):
    text, expected = LANGUAGE[name]
    assert script(text, "default" + STRESS) == (expected + "\n", "")


# Under stress nothing stays young for long, so these two collect only when they say.
def test_a_bulk_copy_into_an_old_array_is_remembered(script):
    text = "let old = [nil, nil]; collect(); copy(old, 1, [str(42)]); collect(); print(old[1]);"
    assert script(text, "default,poison,verify") == ("42\n", "")


def test_young_objects_stay_keys_when_they_move(script):
    text = ("let t = {}; for i in 0..500 { str(i); t[[i]] = i; } collect();"
            "let found = 0; for k in keys(t) { if t[k] == k[0] { found = found + 1; } } print(found);")
    assert script(text, "semispace,poison") == ("500\n", "")


def test_dead_buffers_are_freed_although_the_heap_stays_empty(script):
    output, errors = script("let most = 0; for i in 0..60 { buffer(40000000);"
                            " if buffer_bytes() > most { most = buffer_bytes(); } } print(most);")
    assert not errors and int(output) <= 10 * 40000000


@pytest.mark.parametrize("text, message", [
    ("let list = nil;\nwhile true { list = [list]; }", "2: out of memory: the heap is full"),
    ("fn f() { return 1 + f(); } f();", "1: stack overflow"),
    ("let x = 1\n\nprint(x);", "3: expected ';' before 'print'"),
    ("print(1 +", "1: expected an expression, but the script ends"),
    ('\nprint("a);', "2: the string does not end on its line"),
    ("print(@);", "1: unexpected '@'"),
    ("(" * 1000, "1: the script is nested too deeply"),
    ("x = 1;", "1: 'x' is not defined"),
    ('fn f(a) {\n  return a + "s";\n}\nf(1);', "2: expected a number, but got a string"),
    ("fn f(a) {} f();", "1: f takes 1 argument, but got 0"),
    ("[1][1];", "1: expected a whole number in 0..1, but got 1"),
    ("yield();", "1: cannot yield outside a coroutine"),
    ("let c = coroutine(fn() { resume(c); }); resume(c);", "1: cannot resume a running coroutine"),
    ("let b = buffer(1); close(b); b[0];", "1: the buffer is closed"),
], ids=lambda text: text[:30])
def test_an_error_names_its_line_and_cause(script, text, message):
    assert script(text, "default", "1M") == ("", f"s:{message}\n")

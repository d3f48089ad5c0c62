"""What finishes on stock libgc with a tenth of its limit to spare finishes under advice."""
import subprocess

import pytest

from harness import MIB, wait_for
from harness.habits import HABITS, SPARE, Case, Habits, built
from harness.workloads import REPRESENTATIVE

pytestmark = pytest.mark.plain

IN_THE_GUEST = ["then-memfd", "mapped-buffers", "idle-in-turn"]
IN_THE_QUICK_RUN = ["then-malloc", "mapped-buffers", "disabled-frames", "forked-workers"]
# The daemon decides for all the processes under a limit, so these run both with it and without.
SEVERAL_HEAPS = ["forked-workers", "idle-in-turn", "then-libgc-child"]


def combinations():
    """Each habit on both collectors: with a daemon on one, and alone on the other."""
    for row, name in enumerate(HABITS):
        for column, collector in enumerate(["adapter", "sticky"]):
            for turn, company in enumerate(["with-daemon", "alone"]):
                chosen = (row + column) % 2 == turn
                if chosen or name in SEVERAL_HEAPS:
                    # One worker runs all cases of a habit, so that it measures stock's need once.
                    marks = [pytest.mark.xdist_group(name)]
                    marks += [pytest.mark.guest_slow] if chosen and name in IN_THE_GUEST else []
                    marks += [] if name in IN_THE_QUICK_RUN else [pytest.mark.lengthy]
                    yield pytest.param(name, collector, company, marks=marks)


@pytest.fixture(scope="module")
def habits(workloads):
    return Habits(workloads)


@pytest.fixture
def finishes(habits, socket_only):
    def check(case, at_least=0):
        need = habits.need(case, runs=2)
        limit = max(int(need * SPARE), at_least)
        outcome = habits.run(case, limit, socket_only)
        assert outcome.finished, (f"stock needs {need / MIB:.1f} MiB; in {limit / MIB:.1f}, "
                                  f"{outcome}\n{outcome.errors}")
        return outcome
    return check


@pytest.mark.parametrize("name, collector, either", combinations(), indirect=["either"])
def test_a_habit_finishes(finishes, name, collector, either):
    too_small_for_sticky = (name, collector) == ("native-buffers", "sticky")
    assert finishes(Case(name, collector)).stayed_on_libgc == too_small_for_sticky


@pytest.mark.heavy
@pytest.mark.parametrize("name", [pytest.param(name, marks=pytest.mark.xdist_group(name))
                                  for name in REPRESENTATIVE])
def test_a_real_program_finishes_on_sticky(finishes, habits, name, either):
    # Below 32 MiB, a sixteenth of the limit is less than the 2 MiB of surplus that sticky needs.
    too_small_for_sticky = habits.need(Case(name), runs=2) * SPARE < 32 * MIB
    assert finishes(Case(name, "sticky")).stayed_on_libgc <= too_small_for_sticky


@pytest.mark.lengthy
@pytest.mark.parametrize("name, libgc, either", [
    ("guile-lists", "symbolic", "alone"),
    ("guile-lists", "symbolic-functions", "with-daemon"),
    ("then-malloc", "symbolic", "with-daemon"),
    ("megabyte-buffers", "symbolic-functions", "alone"),
    ("mapped-buffers", "symbolic-functions", "alone"),
    ("disabled-frames", "symbolic-functions", "with-daemon"),
    ("then-malloc", "archive", "alone"),
    ("then-malloc", "linked", "with-daemon"),
    ("mapped-buffers", "linked", "alone"),
], indirect=["either"])
def test_on_other_builds_of_libgc(finishes, name, libgc, either):
    finishes(Case(name, "adapter", libgc))


@pytest.mark.lengthy
@pytest.mark.xdist_group("guile-lists")
@pytest.mark.parametrize("mib", [64, 80])
def test_guile_on_a_symbolic_libgc_with_more_to_spare(finishes, mib):
    finishes(Case("guile-lists", "adapter", "symbolic-functions"), mib * MIB)


@pytest.mark.lengthy
@pytest.mark.xdist_group("ecl-buffers")
def test_ecl_churns_buffers_of_mixed_sizes_with_more_to_spare(finishes):
    finishes(Case("ecl-buffers", "adapter"), 64 * MIB)


@pytest.mark.lengthy
@pytest.mark.parametrize("name, collector, hidden, either", [
    ("steady", "adapter", "namespace", "alone"),
    ("steady", "sticky", "namespace", "alone"),
    ("steady", "adapter", "tmpfs", "alone"),
    ("steady", "sticky", "tmpfs", "alone"),
    ("steady", "adapter", "tmpfs", "with-daemon"),
    ("then-malloc", "sticky", "namespace", "with-daemon"),
    ("mapped-buffers", "adapter", "tmpfs", "alone"),
    ("forked-workers", "sticky", "tmpfs", "alone"),
], indirect=["either"])
def test_under_a_limit_that_cannot_be_seen(namespaces, finishes, name, collector, hidden, either):
    finishes(Case(name, collector, hidden=hidden))


def test_a_runtime_that_states_no_capacity_is_told_when_memory_is_out(either):
    result = subprocess.run([built("no-capacity"), "join" if either.process else ""], capture_output=True,
                            env=either.environment(), text=True, timeout=60)
    assert result.returncode == 0, result.stdout
    if either.process:
        wait_for(lambda: "out-of-memory for 1.0 MiB more" in either.output("log"), "the refusal in the log")

"""Roots and stacks that a program declares to libgc, on stock libgc and on the replacement."""
import pytest

from harness import program
from harness.replacement import BOUNDARY, INCREMENTAL, STICKY

KEPT = {
    "GC_push_all": "pushed 0", "GC_push_all_eager": "pushed 1", "GC_push_conditional": "pushed 2",
    "static data between exclusions": "beside-exclusions 1", "added roots": "excluded-from-added 1",
    "a cleared exclusion": "after-clearing-exclusions", "the last word of a stated stack": "near-bottom -1",
    "the last word of a registered thread's stack": "registered-base 0",
    "an active call beyond the registered base": "registered-base 2",
    "the last word of a signal stack": "on-signal-stack -1",
}
DROPPED = {
    "an empty push": "pushed 3", "the first exclusion": "beside-exclusions 0",
    "the second exclusion": "beside-exclusions 2", "an exclusion in added roots": "excluded-from-added 0",
    "a rejected segment": "filtered", "the word past a stated stack": "near-bottom 0",
    "the word past a registered base": "registered-base 1",
    "the word past a signal stack": "on-signal-stack 0",
}


@pytest.mark.parametrize("place", KEPT)
def test_an_object_is_kept_by(answers, answers_with_partial_collections, place):
    assert answers(None, "roots", KEPT[place]) == [1]
    for collector in (STICKY, BOUNDARY):
        assert answers_with_partial_collections(collector, "roots", KEPT[place]) == [1]


@pytest.mark.parametrize("place", DROPPED)
def test_an_object_is_not_kept_by(answers, place):
    for collector in (None, STICKY):
        assert answers(collector, "roots", DROPPED[place]) == [0], collector


def test_hundreds_of_fibers_keep_their_objects(answers, answers_with_partial_collections):
    for collector in (None, "sticky", INCREMENTAL):
        assert answers(collector, "roots", "fibers 400") == [400], collector
    for collector in (STICKY, BOUNDARY):
        assert answers_with_partial_collections(collector, "roots", "fibers 400") == [400]


def test_libgcs_default_procedure_runs_if_the_program_stays_on_libgc(check):
    result = check("sticky", "roots", "fibers 20", prefix=["env", "GCADVISOR_COLLECTOR=libgc"])
    assert (result.returncode, result.stdout) == (0, "20\n")


@pytest.mark.parametrize("index, alive", [(0, 1), (-1, 0)])
def test_a_stack_is_scanned_from_the_corrected_pointer(answers, index, alive):
    with_corrector = ["sh", "-c", 'LD_PRELOAD="$LD_PRELOAD:$0" exec "$@"', program("gc_corrector.so")]
    assert answers(STICKY, "roots", f"corrected {index}", prefix=with_corrector) == [alive]


@pytest.mark.plain
def test_a_program_that_stays_on_libgc_has_no_roots_in_the_replacement(answers):
    """libgc's headroom grows with its roots. The program's own filter must still apply."""
    stays = ["env", "GCADVISOR_SURPLUS=1M"]
    assert answers("auto", "roots", "replacement-is-root", "filtered", prefix=stays) == [0, 0]

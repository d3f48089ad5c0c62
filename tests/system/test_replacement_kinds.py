"""libgc's kinds of object on the replacement: descriptors, procedures and inline free lists."""
import pytest

from harness.replacement import BOUNDARY, STICKY

LAYOUTS = ["length", "bitmap", "per-object", "procedure", "typed", "long bitmap", "array", "gcj"]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_only_the_words_that_a_descriptor_names_are_pointers(answers, answers_with_partial_collections,
                                                             layout):
    command = f"described {LAYOUTS.index(layout)}"
    assert answers(None, "kinds", command) == [1]
    for collector in (STICKY, BOUNDARY):
        assert answers_with_partial_collections(collector, "kinds", command) == [1]


@pytest.mark.parametrize("command", ["held-from-outside 40000", "inline-lists 200000"])
def test_objects_survive_partial_collections(answers, answers_with_partial_collections, command):
    assert answers(None, "kinds", command) == answers("sticky,markers=2,poison", "kinds", command) == [1]
    for collector in (STICKY, BOUNDARY):
        assert answers_with_partial_collections(collector, "kinds", command) == [1]


@pytest.mark.parametrize("command", [
    "disclaiming", "finalized", "marks", "freeing-typed 200000", "allocating-in-callback 3"])
def test_a_service_of_kinds_does_what_libgcs_does(answers, command):
    for collector in (None, "sticky", STICKY, BOUNDARY):
        assert answers(collector, "kinds", command) == [1], collector


def test_an_aligned_object_starts_at_the_address_returned(answers):
    assert answers("sticky", "kinds", "aligned") == [0]

/* Shows the program each reachable object. */
#include "heap/roots.h"
#include "heap/traversal.h"
#include "heap/world.h"

/* Pointers that lead to no object are the verifier's business, and are passed over. */
static void reach(struct gca_traversal *traversal, char *pointer)
{
    const struct gca_heap *heap = traversal->heap;
    char *object = gca_arena_holds(&heap->arena, pointer) ? gca_referent_of(heap, pointer) : NULL;

    if (object && gca_header_is_valid(&heap->types, *gca_header(object), UNLIMITED))
        gca_traversal_reach(traversal, object);
}

static void follow_edge(struct gca_traversal *traversal, const struct gca_edge *edge)
{
    reach(traversal, edge->target);
}

static void follow_roots(void *traversal, enum gca_root_kind kind, gca_slot *slots, size_t count)
{
    (void)kind;
    for (size_t i = 0; i < count; i++)
        reach(traversal, slots[i]);
}

static void follow_ambiguous_root(void *traversal, char *word)
{
    reach(traversal, word - (uintptr_t)word % GCA_WORD);
}

/* Releases the lock, so that the callback can store and pin. The other threads stay stopped. */
static int call_back(struct gca_mutator *mutator, const struct gca_object_set *objects,
                     int (*callback)(void *object, void *data), void *data)
{
    const struct gca_nonmoving_ops *nonmoving = gca_nonmoving_ops_of(mutator->heap);
    int result = 0;

    gca_heap_unlock(&mutator->heap);
    for (char *object = NULL; !result && (object = gca_object_set_next(objects, object));) {
        /* The callback may keep an object that only an ephemeron held. */
        if (nonmoving)
            nonmoving->read_weak(mutator, object);
        result = callback(object, data);
    }
    gca_heap_lock(mutator->heap);
    return result;
}

int gca_walk(struct gca_thread *thread, int (*callback)(void *object, void *data), void *data)
{
    struct gca_mutator *mutator = gca_mutator_of(thread);
    struct gca_heap *heap = mutator->heap;
    struct gca_traversal traversal = {heap, follow_edge, {&heap->arena}};
    AT_SAFEPOINT(mutator);

    gca_world_stop(mutator);
    gca_visit_roots(heap, follow_roots, &traversal);
    if (gca_nonmoving_ops_of(heap))
        gca_nonmoving_ops_of(heap)->report_ambiguous_roots(heap->collector, follow_ambiguous_root,
                                                           &traversal);
    int result = gca_traversal_finish(&traversal);
    if (!result)
        result = call_back(mutator, &traversal.reached, callback, data);
    gca_object_set_close(&traversal.reached);
    return result;
}

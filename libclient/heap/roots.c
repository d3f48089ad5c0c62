/* Registered roots and pins, and the walk over all roots. */
#include "heap/roots.h"

#include "heap/ambiguous_words.h"
#include "heap/scopes.h"
#include "system/error.h"

#include <errno.h>
#include <search.h>
#include <stdlib.h>

/* A range of roots and its length, an owner and its tracer, or a pinned object and its pin count.
 */
struct gca_root {
    char *address;
    size_t count;
    gca_tracer *tracer;
    GCA_LINK(gca_root) link;
};

static int by_address(const void *a, const void *b)
{
    uintptr_t first = (uintptr_t)((const struct gca_root *)a)->address;
    uintptr_t second = (uintptr_t)((const struct gca_root *)b)->address;

    return (first > second) - (first < second);
}

static struct gca_root *find(const struct gca_root_table *table, void *address)
{
    struct gca_root **found = tfind(&(struct gca_root){address}, &table->tree, by_address);

    return found ? *found : NULL;
}

static struct gca_root *find_or_add(struct gca_root_table *table, void *address)
{
    struct gca_root *root = find(table, address);

    if (root || !(root = calloc(1, sizeof(*root))))
        return root;
    root->address = address;
    if (!tsearch(root, &table->tree, by_address)) {
        free(root);
        return NULL;
    }
    GCA_LIST_PUSH(&table->list, root, link);
    return root;
}

static void drop(struct gca_root_table *table, struct gca_root *root)
{
    tdelete(root, &table->tree, by_address);
    GCA_LIST_REMOVE(root, link);
    free(root);
}

/* A structure and its first member have one address, so replacing either would lose its roots. */
static int add_roots(struct gca_heap *heap, void *address, size_t count, gca_tracer *tracer)
{
    LOCKED(heap);
    struct gca_root *root = find(&heap->roots, address);

    if (root && root->tracer != tracer)
        return gca_fail(-EEXIST, "%p is registered already, %s", address,
                        !root->tracer ? "as a range of roots"
                        : tracer      ? "with another tracer"
                                      : "with a tracer");
    if (!(root = find_or_add(&heap->roots, address)))
        return gca_fail(-ENOMEM, "out of memory");
    root->count = count;
    root->tracer = tracer;
    return 0;
}

int gca_add_roots(struct gca_heap *heap, void *roots, size_t count)
{
    if (!roots || (uintptr_t)roots % GCA_WORD || gca_arena_holds(&heap->arena, roots))
        return gca_fail(-EINVAL, "roots must be aligned pointers outside the heap, not %p", roots);
    if (count & GCA_TAGGED && !heap->tagging.address_mask)
        return gca_fail(-EINVAL,
                        "the roots are GCA_TAGGED, but the heap's options give no tagging");
    return add_roots(heap, roots, count, NULL);
}

int gca_add_traced_roots(struct gca_heap *heap, void *owner, gca_tracer *tracer)
{
    if (!tracer)
        return gca_fail(-EINVAL, "the tracer is NULL");
    if (gca_offset_of(&heap->arena, owner) < heap->arena.bytes)
        return gca_fail(-EINVAL, "the owner of traced roots must be outside the heap, not %p",
                        owner);
    return add_roots(heap, owner, 0, tracer);
}

int gca_remove_roots(struct gca_heap *heap, void *roots)
{
    LOCKED(heap);
    struct gca_root *root = find(&heap->roots, roots);

    if (!root)
        return gca_fail(-ENOENT, "no roots were added at %p", roots);
    drop(&heap->roots, root);
    return 0;
}

static bool looks_like_object(const struct gca_heap *heap, const void *object)
{
    if (!gca_arena_holds(&heap->arena, object))
        return false;
    if (gca_nonmoving_ops_of(heap))
        return gca_nonmoving_ops_of(heap)->object_at(heap->collector, object) == object;
    const struct gca_frame *frame = gca_frame_of(&heap->arena, object);
    uint64_t offset = (uintptr_t)object % GCA_FRAME;

    return frame->space && !frame->inner &&
           (frame->run ? offset == heap->arena.padding + GCA_WORD : offset > 0) &&
           gca_header_is_valid(&heap->types,
                               __atomic_load_n((const uint64_t *)object - 1, __ATOMIC_RELAXED),
                               gca_frame_span(frame) * GCA_FRAME - offset + GCA_WORD);
}

int gca_check_object(const struct gca_heap *heap, const void *object)
{
    if (!looks_like_object(heap, object))
        return gca_fail(-EINVAL, "%p is not the start of an object of this heap", object);
    return 0;
}

int gca_pin(struct gca_thread *thread, void *object)
{
    struct gca_heap *heap = gca_mutator_of(thread)->heap;
    LOCKED(heap);

    if (gca_check_object(heap, object) < 0)
        return -EINVAL;
    struct gca_root *pin = find_or_add(&heap->pins, object);
    if (!pin)
        return gca_fail(-ENOMEM, "out of memory");
    pin->count++;
    if (heap->observer)
        heap->observer->pin_changed(heap->observer, object, true);
    return 0;
}

int gca_unpin(struct gca_thread *thread, void *object)
{
    struct gca_heap *heap = gca_mutator_of(thread)->heap;
    LOCKED(heap);
    struct gca_root *pin = find(&heap->pins, object);

    if (!pin)
        return gca_fail(-ENOENT, "%p is not pinned", object);
    if (heap->observer)
        heap->observer->pin_changed(heap->observer, object, false);
    if (--pin->count == 0)
        drop(&heap->pins, pin);
    return 0;
}

struct traced_roots {
    struct gca_visitor base; /* first, so that the pointers convert */
    struct gca_root_origin origin;
    gca_root_visitor *visitor;
    void *data;
};

static char *visit_traced_root(struct gca_visitor *base, char *pointer)
{
    struct traced_roots *roots = (void *)base;
    gca_slot slot = pointer;

    roots->visitor(roots->data, GCA_ROOT_GLOBAL, &slot, 1);
    roots->origin.first++;
    return slot;
}

static void visit_traced(struct gca_heap *heap, const struct gca_root *root,
                         gca_root_visitor *visitor, void *data)
{
    struct traced_roots roots = {{visit_traced_root}, {root->address}, visitor, data};

    heap->root_origin = &roots.origin;
    root->tracer(&roots.base, root->address);
    heap->root_origin = NULL;
}

void gca_visit_pins(struct gca_heap *heap, gca_root_visitor *visitor, void *data)
{
    struct gca_root *pin;

    GCA_LIST_FOR_EACH(pin, &heap->pins.list, link)
        visitor(data, GCA_ROOT_PIN, &pin->address, 1);
    gca_words_visit_pins(heap, visitor, data);
}

void gca_visit_globals(struct gca_heap *heap, gca_root_visitor *visitor, void *data)
{
    struct gca_root *root;

    GCA_LIST_FOR_EACH(root, &heap->roots.list, link)
        if (root->tracer)
            visit_traced(heap, root, visitor, data);
        else
            gca_visit_slots(heap, GCA_ROOT_GLOBAL, gca_slot_at(root->address, 0), root->count,
                            visitor, data);
}

void gca_visit_roots(struct gca_heap *heap, gca_root_visitor *visitor, void *data)
{
    gca_visit_pins(heap, visitor, data);
    gca_visit_globals(heap, visitor, data);
    gca_scopes_visit(heap, visitor, data);
    for (struct gca_finalization *entry = heap->ready; entry; entry = entry->next)
        visitor(data, GCA_ROOT_FINALIZER, &entry->object, 1);
}

void gca_roots_close(struct gca_heap *heap)
{
    tdestroy(heap->roots.tree, free);
    tdestroy(heap->pins.tree, free);
}

/* Traverses the heap and the shadow together, and compares them. */
#include "collectors/marksweep/blocks.h"
#include "heap/object.h"
#include "shadow/kinds.h"
#include "shadow/objects.h"
#include "shadow/slots.h"

static bool is_reached(const struct shadow *shadow, const struct model *model)
{
    return model->seen == shadow->checks;
}

static void reach(struct shadow *shadow, const struct slots *slots)
{
    for (size_t i = 0; i < slots->count; i++) {
        struct reference found = shadow_read(shadow, slots, i);

        if (!found.model)
            continue;
        if (is_reached(shadow, found.model)) {
            expect(shadow, found.model->address == found.address, "an object has two addresses");
            continue;
        }
        expect(shadow, !found.model->finalized, "a reachable object was finalized");
        found.model->seen = shadow->checks;
        found.model->address = found.address;
        shadow->queue[shadow->queued++] = found.model;
    }
}

/* A hashed object grows when it moves, and the conservative collectors count whole cells. */
static uint64_t counted_bytes(const struct shadow *shadow, const struct model *model)
{
    uint64_t granule = shadow->features & GCA_ALIGN_16 ? 16 : 8;
    uint64_t body = model->kind == EPHEMERON ? sizeof(struct gca_ephemeron) : words_in(model) * 8;
    uint64_t bytes = (GCA_WORD + body + granule - 1) / granule * granule;

    if (__atomic_load_n(gca_header(model->address), __ATOMIC_RELAXED) & GCA_HASH_STORED)
        bytes += granule;
    if (!shadow->in_cells || bytes > GCA_SMALL_MAX)
        return bytes;
    return shadow->classes.bytes[gca_class_of(&shadow->classes, bytes)];
}

/*
 * An ephemeron whose key is reachable must be whole. One that outlives its key, as it may unless
 * the check is exact, must be whole too, since the program can still read it.
 */
static void follow_ephemerons(struct shadow *shadow, bool exact)
{
    for (size_t i = 0, count = shadow->queued; i < count; i++) {
        struct model *model = shadow->queue[i];
        uint64_t entry[2];

        if (model->kind != EPHEMERON)
            continue;
        const struct model *key = model->edges[0].target;
        struct slots slots =
            shadow_entry_of(shadow, (struct reference){model->address, model}, entry);
        if (!key || is_reached(shadow, key) || (!exact && (entry[0] || entry[1])))
            reach(shadow, &slots);
    }
}

static void check_death(struct shadow *shadow, struct model *model)
{
    uint64_t entry[2];

    if (!is_reached(shadow, model)) {
        expect(shadow, !model->finalizers, "an unreachable object was not finalized");
    } else if (model->kind == EPHEMERON && model->edges[0].target &&
               !is_reached(shadow, model->edges[0].target)) {
        shadow_entry_of(shadow, (struct reference){model->address, model}, entry);
        expect(shadow, !entry[0] && !entry[1], "an ephemeron outlived its key");
    }
}

/* Passes no safepoint. Returns the size of the objects that it reached. */
static uint64_t traverse(struct shadow *shadow, bool exact)
{
    uint64_t bytes = 0;

    shadow->checks++;
    shadow->queued = 0;
    for (size_t i = 0; i < shadow->root_set_count; i++)
        reach(shadow, &shadow->root_sets[i]);
    for (size_t done = 0; done < shadow->queued; done++) {
        struct reference object = {shadow->queue[done]->address, shadow->queue[done]};

        if (shadow->fault || !shadow_is_intact(shadow, object))
            break;
        struct slots slots = shadow_slots_of(object);
        reach(shadow, &slots);
        bytes += counted_bytes(shadow, object.model);
        if (done + 1 == shadow->queued && !shadow->fault)
            follow_ephemerons(shadow, exact);
    }
    return bytes;
}

uint64_t shadow_check(struct shadow *shadow, bool exact)
{
    if (shadow->finalizing && shadow->thread == shadow->first_thread && !shadow->fault)
        gca_run_finalizers(shadow->thread);
    uint64_t bytes = traverse(shadow, exact);

    for (size_t i = 0; i < shadow->count && exact && !shadow->fault; i++)
        check_death(shadow, shadow->models[i]);
    return bytes;
}

struct walk {
    uintptr_t *objects;
    size_t count, capacity;
};

static int note_object(void *object, void *data)
{
    struct walk *walk = data;

    if (walk->count == walk->capacity) {
        walk->capacity = 2 * walk->count + 1;
        walk->objects = or_abort(reallocarray(walk->objects, walk->capacity, sizeof(uintptr_t)));
    }
    walk->objects[walk->count++] = (uintptr_t)object;
    return 0;
}

static int compare_addresses(const void *first, const void *second)
{
    uintptr_t a = *(const uintptr_t *)first, b = *(const uintptr_t *)second;

    return (a > b) - (a < b);
}

size_t shadow_check_walk(struct shadow *shadow)
{
    struct walk walk = {or_abort(malloc(sizeof(uintptr_t))), .capacity = 1};

    expect(shadow, gca_walk(shadow->thread, note_object, &walk) == 0, "the walk failed");
    traverse(shadow, false);
    qsort(walk.objects, walk.count, sizeof(uintptr_t), compare_addresses);
    for (size_t i = 1; i < walk.count; i++)
        expect(shadow, walk.objects[i - 1] != walk.objects[i], "the walk reported an object twice");
    for (size_t i = 0; i < shadow->queued; i++) {
        uintptr_t object = (uintptr_t)shadow->queue[i]->address;

        expect(shadow,
               bsearch(&object, walk.objects, walk.count, sizeof(object), compare_addresses),
               "the walk missed a reachable object");
    }
    free(walk.objects);
    return walk.count - shadow->queued;
}

size_t shadow_reached(const struct shadow *shadow)
{
    return shadow->queued;
}

/* Roots change without a barrier, so at each safepoint they are compared with what they were. */
#include "heap/roots.h"
#include "recording/state.h"

#define CHUNK 256

struct comparison {
    struct gca_recorder *recorder;
    uint32_t set;
    size_t place;
};

static struct gca_root_set *set_of(const struct gca_recorder *recorder, uint32_t set)
{
    return &GCA_ITEMS(struct gca_root_set, recorder->root_sets)[set];
}

static void set_root(struct gca_recorder *recorder, uint32_t set, size_t place, char *value)
{
    struct gca_vector *values = &set_of(recorder, set)->values;
    bool added = place == values->count;

    if (!gca_vector_reach(recorder, values, place + 1, sizeof(char *)))
        return;
    uint32_t before = gca_number_of(recorder, GCA_ITEMS(char *, *values)[place]);
    uint32_t after = gca_number_of(recorder, value);
    GCA_ITEMS(char *, *values)[place] = value;
    if (before == after && !added)
        return;
    gca_stamp(recorder, before);
    gca_put(recorder, GCA_EVENT_ROOT);
    gca_put(recorder, set);
    gca_put(recorder, place);
    gca_put_object(recorder, after);
}

static void compare_chunk(struct comparison *comparison, gca_slot *slots, size_t count)
{
    const struct gca_vector *values = &set_of(comparison->recorder, comparison->set)->values;
    size_t place = comparison->place;

    comparison->place += count;
    if (count > 8 && place + count <= values->count &&
        memcmp(GCA_ITEMS(char *, *values) + place, slots, count * sizeof(*slots)) == 0)
        return;
    for (size_t i = 0; i < count && comparison->recorder->active; i++, place++)
        if (place == values->count || GCA_ITEMS(char *, *values)[place] != slots[i])
            set_root(comparison->recorder, comparison->set, place, slots[i]);
}

static void compare(void *context, enum gca_root_kind kind, gca_slot *slots, size_t count)
{
    (void)kind;
    for (size_t done = 0; done < count; done += CHUNK)
        compare_chunk(context, slots + done, least(count - done, CHUNK));
}

static void clear_the_rest(const struct comparison *comparison)
{
    struct gca_root_set *set = set_of(comparison->recorder, comparison->set);

    for (size_t place = comparison->place; place < set->in_use; place++)
        if (GCA_ITEMS(char *, set->values)[place])
            set_root(comparison->recorder, comparison->set, place, NULL);
    set->in_use = least(comparison->place, set->values.count);
}

static bool find_root_set(struct gca_recorder *recorder, struct gca_mutator *mutator)
{
    uint32_t set = GCA_SET_FIRST_THREAD;

    while (set < recorder->root_sets.count && set_of(recorder, set)->taken)
        set++;
    if (!gca_vector_reach(recorder, &recorder->root_sets, set + 1, sizeof(struct gca_root_set)))
        return false;
    set_of(recorder, mutator->root_set = set)->taken = true;
    return true;
}

/* Outermost first, so that a handle keeps its place while scopes come and go inside. */
void gca_record_roots(struct gca_mutator *mutator)
{
    struct gca_recorder *recorder = mutator->heap->recorder;
    struct comparison globals = {recorder, GCA_SET_GLOBALS};
    size_t depth = 0;

    if (!recorder->active || (!mutator->root_set && !find_root_set(recorder, mutator)))
        return;
    gca_visit_globals(mutator->heap, compare, &globals);
    clear_the_rest(&globals);

    for (struct gca_scope *scope = mutator->thread.scope; scope; scope = scope->outer) {
        if (!gca_vector_reach(recorder, &recorder->scopes, depth + 1, sizeof(void *)))
            return;
        GCA_ITEMS(struct gca_scope *, recorder->scopes)[depth++] = scope;
    }
    struct comparison handles = {recorder, mutator->root_set};
    while (depth--) {
        const struct gca_scope *scope = GCA_ITEMS(struct gca_scope *, recorder->scopes)[depth];

        compare(&handles, GCA_ROOT_HANDLE, scope->handles, scope->count);
    }
    clear_the_rest(&handles);
    gca_recorder_flush_if_full(recorder);
}

void gca_record_detach(struct gca_mutator *mutator)
{
    struct gca_recorder *recorder = mutator->heap->recorder;

    if (!recorder->active || !mutator->root_set)
        return;
    clear_the_rest(&(struct comparison){recorder, mutator->root_set});
    set_of(recorder, mutator->root_set)->taken = false;
}

void gca_record_hold(struct gca_heap *heap, char *object, bool held)
{
    struct gca_recorder *recorder = heap->recorder;
    struct gca_vector *spare = &recorder->free_places;
    uint32_t number = recorder->active ? gca_number_of(recorder, object) : 0;

    if (!number)
        return;
    struct gca_recorded *recorded = gca_recorded(recorder, number);
    if (held && recorded->holds++ == 0) {
        recorded->hold_place = spare->count
                                   ? GCA_ITEMS(uint32_t, *spare)[--spare->count]
                                   : (uint32_t)set_of(recorder, GCA_SET_HELD)->values.count;
        set_root(recorder, GCA_SET_HELD, recorded->hold_place, object);
    } else if (!held && --recorded->holds == 0) {
        set_root(recorder, GCA_SET_HELD, recorded->hold_place, NULL);
        if (gca_vector_reach(recorder, spare, spare->count + 1, sizeof(uint32_t)))
            GCA_ITEMS(uint32_t, *spare)[spare->count - 1] = recorded->hold_place;
    }
    gca_recorder_flush_if_full(recorder);
}

void gca_record_finalizer(struct gca_heap *heap, char *object, bool added)
{
    heap->recorder->finalizers += added ? 1 : -1;
    gca_record_hold(heap, object, added);
}

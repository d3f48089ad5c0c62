/* Compares roots with their recorded values, and writes an event for each that changed. */
#include "recording/roots.h"

#include "heap/loose_scopes.h"
#include "heap/roots.h"

#include <stdlib.h>

/* Large ranges of roots seldom change, so memcmp compares this many at a time first. */
#define CHUNK 256
/* For this many or fewer, the call costs more than it saves. */
#define FEW_ROOTS 8

struct comparison {
    struct gca_root_log *log;
    uint32_t set;
    size_t index;
};

static struct gca_root_set *set_of(const struct gca_root_log *log, uint32_t set)
{
    return &GCA_ITEMS(struct gca_root_set, log->sets)[set];
}

static void set_root(struct gca_root_log *log, uint32_t set, size_t index, char *value)
{
    struct gca_vector *values = &set_of(log, set)->values;
    bool added = index == values->count;

    if (!gca_vector_extend(log->events->output, values, index + 1, sizeof(char *)))
        return;
    uint32_t before = gca_number_of(log->objects, GCA_ITEMS(char *, *values)[index]);
    uint32_t after = gca_number_of(log->objects, value);
    GCA_ITEMS(char *, *values)[index] = value;
    if (before == after && !added)
        return;
    gca_recorded(log->objects, before)->timestamp = gca_events_time(log->events);
    gca_put(log->events, GCA_EVENT_ROOT);
    gca_put(log->events, set);
    gca_put(log->events, index);
    gca_put_object(log->events, after);
}

static void compare_chunk(struct comparison *comparison, gca_slot *slots, size_t count)
{
    const struct gca_vector *values = &set_of(comparison->log, comparison->set)->values;
    size_t index = comparison->index;

    comparison->index += count;
    if (count > FEW_ROOTS && index + count <= values->count &&
        memcmp(GCA_ITEMS(char *, *values) + index, slots, count * sizeof(*slots)) == 0)
        return;
    for (size_t i = 0; i < count && comparison->log->events->output->active; i++, index++)
        if (index == values->count || GCA_ITEMS(char *, *values)[index] != slots[i])
            set_root(comparison->log, comparison->set, index, slots[i]);
}

static void compare(void *context, enum gca_root_kind kind, gca_slot *slots, size_t count)
{
    (void)kind;
    for (size_t done = 0; done < count; done += CHUNK)
        compare_chunk(context, slots + done, min_u64(count - done, CHUNK));
}

/* Roots beyond those just compared no longer exist, so they are recorded as NULL. */
static void clear_the_rest(const struct comparison *comparison)
{
    struct gca_root_set *set = set_of(comparison->log, comparison->set);

    for (size_t index = comparison->index; index < set->in_use; index++)
        if (GCA_ITEMS(char *, set->values)[index])
            set_root(comparison->log, comparison->set, index, NULL);
    set->in_use = min_u64(comparison->index, set->values.count);
}

/* Gives a stack the first free set. Its number is kept in fiber->observer_data. */
static bool assign_root_set(struct gca_root_log *log, struct gca_fiber *fiber)
{
    uint32_t set = log->lowest_free_set;

    while (set < log->sets.count && set_of(log, set)->taken)
        set++;
    if (set >= GCA_ROOT_SETS_MAX) {
        gca_output_fail(log->events->output, "there are too many threads and fibers");
        return false;
    }
    if (!gca_vector_extend(log->events->output, &log->sets, set + 1, sizeof(struct gca_root_set)))
        return false;
    set_of(log, fiber->observer_data = log->lowest_free_set = set)->taken = true;
    return true;
}

/* Takes scopes outermost first, so that a handle keeps its index as inner scopes come and go. */
static void update_chain(struct gca_root_log *log, struct gca_fiber *fiber, struct gca_scope *chain)
{
    size_t depth = 0;

    if (!fiber->observer_data && !assign_root_set(log, fiber))
        return;
    for (struct gca_scope *scope = chain; scope; scope = scope->outer) {
        if (!gca_vector_extend(log->events->output, &log->scopes, depth + 1, sizeof(void *)))
            return;
        GCA_ITEMS(struct gca_scope *, log->scopes)[depth++] = scope;
    }
    struct comparison handles = {log, fiber->observer_data};
    while (depth--) {
        const struct gca_scope *scope = GCA_ITEMS(struct gca_scope *, log->scopes)[depth];

        gca_visit_slots(fiber->heap, GCA_ROOT_HANDLE, scope->handles, scope->count, compare,
                        &handles);
    }
    clear_the_rest(&handles);
}

void gca_root_log_update(struct gca_root_log *log, struct gca_mutator *mutator)
{
    struct comparison globals = {log, GCA_SET_GLOBALS};

    if (gca_has_loose_scopes(mutator->heap)) {
        gca_output_fail(log->events->output,
                        "coroutines have interleaved their scopes without gca_add_fiber");
        return;
    }
    gca_visit_globals(mutator->heap, compare, &globals);
    clear_the_rest(&globals);
    update_chain(log, mutator->fiber, mutator->thread.scope);
    /* A scheduler may write the handles of a stack that is suspended. */
    if (mutator->fiber != &mutator->own)
        update_chain(log, &mutator->own, mutator->own.scope);
    for (struct gca_fiber *fiber = mutator->heap->stacks.fibers.first;
         fiber && log->events->output->active; fiber = fiber->link.next)
        if (!fiber->runner && (fiber->scope || fiber->observer_data))
            update_chain(log, fiber, fiber->scope);
}

void gca_root_log_end_stack(struct gca_root_log *log, struct gca_fiber *fiber)
{
    uint32_t set = fiber->observer_data;

    if (!set)
        return;
    clear_the_rest(&(struct comparison){log, set});
    set_of(log, set)->taken = false;
    log->lowest_free_set = (uint32_t)min_u64(log->lowest_free_set, set);
    fiber->observer_data = 0;
}

void gca_root_log_hold(struct gca_root_log *log, char *object, bool held)
{
    struct gca_vector *spare = &log->free_slots;
    uint32_t number = gca_number_of(log->objects, object);

    if (!number)
        return;
    struct gca_recorded *recorded = gca_recorded(log->objects, number);
    if (held && recorded->holds++ == 0) {
        recorded->hold_slot = spare->count ? GCA_ITEMS(uint32_t, *spare)[--spare->count]
                                           : (uint32_t)set_of(log, GCA_SET_HELD)->values.count;
        set_root(log, GCA_SET_HELD, recorded->hold_slot, object);
    } else if (!held && --recorded->holds == 0) {
        set_root(log, GCA_SET_HELD, recorded->hold_slot, NULL);
        if (gca_vector_extend(log->events->output, spare, spare->count + 1, sizeof(uint32_t)))
            GCA_ITEMS(uint32_t, *spare)[spare->count - 1] = recorded->hold_slot;
    }
}

void gca_root_log_open(struct gca_root_log *log, struct gca_events *events,
                       struct gca_objects *objects)
{
    *log = (struct gca_root_log){events, objects, .lowest_free_set = GCA_SET_FIRST_THREAD};
    gca_vector_extend(events->output, &log->sets, GCA_SET_FIRST_THREAD,
                      sizeof(struct gca_root_set));
}

void gca_root_log_close(struct gca_root_log *log)
{
    for (uint32_t set = 0; set < log->sets.count; set++)
        free(set_of(log, set)->values.items);
    free(log->sets.items);
    free(log->free_slots.items);
    free(log->scopes.items);
}

/* The mutator's operations, and how often each is chosen. */
#include "shadow/mutator.h"

#include "shadow/kinds.h"
#include "shadow/objects.h"
#include "shadow/roots.h"
#include "shadow/slots.h"
#include "shadow/stacks.h"

#include <string.h>

/* A refused allocation costs full collections, so it counts as many steps, and makes room. */
#define STEPS_PER_REFUSAL 50
#define ROOTS_DROPPED_WHEN_FULL 8

/* An announced range reaches this far to each side, so it may span cards and words of a log. */
#define MARGIN_SLOTS 100

/* Announces a write to `count` slots. For a tracer's owner, any range must do. */
static void will_write(struct shadow *shadow, struct reference object, const struct slots *slots,
                       size_t first, size_t count)
{
    if (is_traced(object.model->kind))
        gca_will_write(shadow->thread, object.address, object.address, 0);
    else
        gca_will_write(shadow->thread, object.address, word_of(slots, first),
                       ((count - 1) * slots->stride + 1) * 8);
}

/* One announcement, maybe of more slots than this one, covers a failed attempt and the retry. */
static void compare_and_swap(struct shadow *shadow, struct reference object,
                             const struct slots *slots, size_t index, struct reference target)
{
    uint64_t *word = word_of(slots, index), expected = 0;
    uint64_t value = shadow_encode(shadow, slots, index, target);
    size_t margin = one_in(shadow, 2) ? 1 : MARGIN_SLOTS;
    size_t first = sat_sub(index, random_under(shadow, margin));
    size_t end = min_u64(index + 1 + random_under(shadow, margin), slots->count);

    will_write(shadow, object, slots, first, end - first);
    while (!__atomic_compare_exchange_n(word, &expected, value, false, __ATOMIC_ACQ_REL,
                                        __ATOMIC_ACQUIRE))
        continue;
}

static void store_into(struct shadow *shadow, struct reference source, struct reference target)
{
    struct slots slots = shadow_slots_of(source);

    if (source.model && source.model->kind == EPHEMERON) {
        struct reference other = shadow_pick(shadow);
        bool as_key = one_in(shadow, 3);

        shadow_set_ephemeron(shadow, source, as_key ? target : other, as_key ? other : target);
    }
    if (!source.model || !slots.count)
        return;
    size_t index = random_under(shadow, slots.count);
    if (slots.encoding == UNION || slots.encoding == SWAPPED) {
        will_write(shadow, source, &slots, index, 1);
        shadow_write(shadow, &slots, index, target);
    } else if (one_in(shadow, 4)) {
        compare_and_swap(shadow, source, &slots, index, target);
    } else {
        gca_store(shadow->thread, source.address, word_of(&slots, index),
                  as_pointer(shadow_encode(shadow, &slots, index, target)));
    }
}

static void store_pointer(struct shadow *shadow)
{
    struct reference source = shadow_pick(shadow);

    store_into(shadow, source, shadow_pick(shadow));
}

static void store_non_pointer(struct shadow *shadow)
{
    store_into(shadow, shadow_pick(shadow), (struct reference){0});
}

/*
 * An incremental marker may read the words meanwhile. It checks each against its tables, so a torn
 * one is harmless, but ThreadSanitizer would report it.
 */
static void move_words(uint64_t *to, const uint64_t *from, size_t count)
{
#ifdef __SANITIZE_THREAD__
    for (size_t done = 0; done < count; done++) {
        size_t i = to < from ? done : count - 1 - done;

        __atomic_store_n(&to[i], from[i], __ATOMIC_RELAXED);
    }
#else
    memmove(to, from, count * sizeof(*to));
#endif
}

/* Copies a range of slots, within one object or from another. */
static void copy_slots(struct shadow *shadow)
{
    struct reference object = shadow_pick(shadow);
    struct slots to = shadow_slots_of(object);
    struct slots from = one_in(shadow, 2) ? to : shadow_slots_of(shadow_pick(shadow));

    if (!to.count || !from.count)
        return;
    size_t count = 1 + random_under(shadow, min_u64(to.count, from.count));
    size_t to_first = random_under(shadow, to.count - count + 1);
    size_t from_first = random_under(shadow, from.count - count + 1);

    will_write(shadow, object, &to, to_first, count);
    if (to.encoding == from.encoding && to.encoding != ALTERNATING && to.stride == 1 &&
        from.stride == 1) {
        move_words(word_of(&to, to_first), word_of(&from, from_first), count);
        memmove(&to.edges[to_first], &from.edges[from_first], count * sizeof(struct edge));
        return;
    }
    for (size_t i = 0; i < count; i++)
        shadow_write(shadow, &to, to_first + i, shadow_read(shadow, &from, from_first + i));
}

/* Most arrays are short. A few span cards, and a few of those span frames. */
static size_t random_length(struct shadow *shadow, enum kind kind)
{
    size_t longest = !one_in(shadow, 60) ? 24 : !one_in(shadow, 8) ? 2500 : 20000;

    return random_under(shadow, kind == ENTRIES ? longest / 2 : longest);
}

static struct reference make_any(struct shadow *shadow)
{
    enum kind kind = NODE;

    if (!one_in(shadow, 3))
        do
            kind = (enum kind)random_under(shadow, KINDS);
        while (kind != EPHEMERON && !shadow->types[kind]);
    if (kind != EPHEMERON)
        return shadow_make(shadow, kind, random_length(shadow, kind));
    struct reference key = shadow_pick(shadow);
    return shadow_make_ephemeron(shadow, key, shadow_pick(shadow));
}

static void add_object(struct shadow *shadow)
{
    struct reference fresh = make_any(shadow), trunk = shadow_trunk(shadow);

    if (!fresh.model) {
        shadow->failed_allocations++;
        shadow->steps_left = sat_sub(shadow->steps_left, STEPS_PER_REFUSAL);
        shadow_replace_pin(shadow);
        for (int i = 0; i < ROOTS_DROPPED_WHEN_FULL; i++)
            shadow_set_root(shadow, fresh);
        return;
    }
    for (uint64_t links = random_under(shadow, 3); links--;)
        store_into(shadow, fresh, shadow_pick(shadow));
    if (one_in(shadow, 30)) {
        store_into(shadow, fresh, shadow_pick(shadow));
        shadow_set_root(shadow, fresh);
    } else {
        store_into(shadow, trunk.model && one_in(shadow, 2) ? trunk : shadow_pick(shadow), fresh);
    }
}

void shadow_enlarge(struct shadow *shadow, size_t count)
{
    struct reference trunk = shadow_make(shadow, shadow->types[VALUES] ? VALUES : VECTOR, count);

    expect(shadow, trunk.model != NULL, "there is no room to enlarge the graph");
    shadow_set_trunk(shadow, trunk);
}

static void take_hash(struct shadow *shadow)
{
    struct reference chosen = shadow_pick(shadow);

    if (!chosen.model || !shadow_is_intact(shadow, chosen))
        return;
    chosen.model->hash = gca_hash_of(shadow->thread, chosen.address);
    chosen.model->hashed = true;
}

static void cancel_finalizers_of(struct shadow *shadow, struct reference object)
{
    if (!object.model)
        return;
    expect(shadow, gca_cancel_finalizers(shadow->thread, object.address) == 0, gca_error());
    object.model->finalizers = 0;
}

/* Some calls cancel others that may be queued: those of the same object, or of one it points to. */
static void finalize(struct gca_thread *thread, void *address, void *data)
{
    struct reference object = {address, data}, child = {0};
    struct shadow *shadow = object.model->shadow;

    expect(shadow, thread == shadow->thread, "a finalizer was given the wrong thread");
    expect(shadow, object.model->finalizers-- > 0, "a finalizer ran twice, or though cancelled");
    object.model->finalized = true;
    if (!shadow_is_intact(shadow, object))
        return;
    struct slots slots = shadow_slots_of(object);
    if (slots.count)
        child = shadow_read(shadow, &slots, random_under(shadow, slots.count));
    if (one_in(shadow, 2))
        cancel_finalizers_of(shadow, one_in(shadow, 2) ? object : child);
    shadow_release_table(shadow, object);
}

static void add_finalizers(struct shadow *shadow)
{
    struct reference chosen = shadow_pick(shadow);

    if (!chosen.model || !shadow->finalizing)
        return;
    do
        chosen.model->finalizers +=
            gca_add_finalizer(shadow->thread, chosen.address, finalize, chosen.model) == 0;
    while (one_in(shadow, 4));
}

static void cancel_finalizers(struct shadow *shadow)
{
    cancel_finalizers_of(shadow, shadow_pick(shadow));
}

/* This is no safepoint, so the pointers that it holds meanwhile must stay valid. */
static void note_external(struct shadow *shadow)
{
    struct reference source = shadow_pick(shadow), target = shadow_pick(shadow);
    int64_t bytes = (int64_t)random_under(shadow, MIB);

    shadow_note_external(shadow, bytes);
    store_into(shadow, source, target);
    if (!one_in(shadow, 16))
        shadow_note_external(shadow, -bytes);
}

/* A large graph takes long to collect, and its allocation causes collections anyway. */
static void collect(struct shadow *shadow)
{
    if (!shadow_trunk(shadow).model || one_in(shadow, 16))
        gca_collect(shadow->thread, one_in(shadow, 16) ? GCA_FULL : GCA_PARTIAL);
}

static const struct {
    unsigned per_thousand;
    void (*run)(struct shadow *shadow);
} operations[] = {
    {680, add_object},      {170, store_pointer},      {50, store_non_pointer},
    {20, take_hash},        {20, shadow_call},         {15, copy_slots},
    {14, add_finalizers},   {14, shadow_switch_stack}, {5, shadow_replace_pin},
    {5, cancel_finalizers}, {2, shadow_resize_roots},  {2, note_external},
    {2, collect},           {1, shadow_abandon_fiber},
};

void shadow_step(struct shadow *shadow)
{
    uint64_t choice = random_under(shadow, 1000);
    size_t index = 0;

    while (choice >= operations[index].per_thousand)
        choice -= operations[index++].per_thousand;
    operations[index].run(shadow);
}

/* Plain, tagged and traced roots, and pins. */
#include "shadow/roots.h"

#include "shadow/objects.h"
#include "shadow/slots.h"

#define SET_SLOTS 24
#define PINS 6
#define WALK_STEPS 8

/* The first entries of root_sets. Those of the stacks follow. */
enum {
    TRUNK_SET,
    PIN_SET,
    PLAIN_SET, /* from here on, any slot may be overwritten */
    TAGGED_SET,
    TRACED_SET,
    FIXED_SETS
};

struct roots {
    uint64_t words[TRACED_SET][SET_SLOTS];
    struct table *value_stack; /* the words of TRACED_SET */
    struct edge edges[FIXED_SETS][SET_SLOTS];
};

static void trace_value_stack(struct gca_visitor *visitor, void *owner)
{
    shadow_trace_table(visitor, owner, UNION);
}

static void register_set(struct shadow *shadow, const struct slots *set)
{
    size_t count = set->count | (set->encoding == TAGGED ? GCA_TAGGED : 0);

    expect(shadow, gca_add_roots(shadow->heap, set->words, count) == 0, gca_error());
}

void shadow_open_roots(struct shadow *shadow)
{
    struct roots *roots = shadow->roots = or_abort(calloc(1, sizeof(*roots)));
    struct table *stack = or_abort(calloc(1, sizeof(*stack) + sizeof(uint64_t[SET_SLOTS][2])));
    struct slots *sets = shadow->root_sets;

    for (size_t i = 0; i < TRACED_SET; i++)
        sets[i] = (struct slots){PLAIN, roots->words[i], 1, SET_SLOTS, roots->edges[i]};
    sets[TRUNK_SET].count = 1;
    sets[PIN_SET].count = PINS;
    sets[TAGGED_SET].encoding = shadow->tagging.tag_mask ? TAGGED : PLAIN;
    sets[TRACED_SET] = (struct slots){UNION, stack->words, 2, SET_SLOTS, roots->edges[TRACED_SET]};
    shadow->root_set_count = FIXED_SETS;
    roots->value_stack = stack;
    stack->count = SET_SLOTS;

    register_set(shadow, &sets[TRUNK_SET]);
    register_set(shadow, &sets[PLAIN_SET]);
    register_set(shadow, &sets[TAGGED_SET]);
    expect(shadow, gca_add_traced_roots(shadow->heap, stack, trace_value_stack) == 0, gca_error());
}

void shadow_close_roots(struct shadow *shadow)
{
    for (size_t i = 0; i < TRACED_SET; i++)
        if (i != PIN_SET)
            gca_remove_roots(shadow->heap, shadow->root_sets[i].words);
    gca_remove_roots(shadow->heap, shadow->roots->value_stack);
    free(shadow->roots->value_stack);
    free(shadow->roots);
}

void shadow_add_root_set(struct shadow *shadow, struct slots slots)
{
    for (size_t i = 0; i < slots.count; i++)
        shadow_write(shadow, &slots, i,
                     one_in(shadow, 4) ? (struct reference){0} : shadow_pick(shadow));
    shadow->root_sets[shadow->root_set_count++] = slots;
}

void shadow_drop_root_sets(struct shadow *shadow, const void *memory, size_t bytes)
{
    for (size_t i = shadow->root_set_count; i-- > FIXED_SETS;)
        if ((uintptr_t)shadow->root_sets[i].edges - (uintptr_t)memory < bytes)
            shadow->root_sets[i] = shadow->root_sets[--shadow->root_set_count];
}

/* The sets on stacks are many but small, so together they count as one. */
static const struct slots *random_set(struct shadow *shadow)
{
    size_t on_stacks = shadow->root_set_count - FIXED_SETS;
    size_t index = PLAIN_SET + random_under(shadow, FIXED_SETS - PLAIN_SET + (on_stacks > 0));

    return &shadow->root_sets[index + (index == FIXED_SETS ? random_under(shadow, on_stacks) : 0)];
}

struct reference shadow_trunk(struct shadow *shadow)
{
    return shadow_read(shadow, &shadow->root_sets[TRUNK_SET], 0);
}

void shadow_set_trunk(struct shadow *shadow, struct reference trunk)
{
    shadow_write(shadow, &shadow->root_sets[TRUNK_SET], 0, trunk);
}

struct reference shadow_pick(struct shadow *shadow)
{
    struct slots slots = shadow_slots_of(shadow_trunk(shadow));
    struct reference at = {0};
    uint64_t entry[2];

    if (!slots.count || one_in(shadow, 4))
        slots = *random_set(shadow);
    for (uint64_t steps = 1 + random_under(shadow, WALK_STEPS); steps-- && slots.count;) {
        struct reference next = shadow_read(shadow, &slots, random_under(shadow, slots.count));

        if (!next.model)
            continue;
        at = next;
        slots = shadow_slots_of(at);
        if (at.model->kind == EPHEMERON && one_in(shadow, 2)) {
            slots = shadow_entry_of(shadow, at, entry);
            slots.count = entry[0] ? slots.count : 0;
        }
    }
    return at;
}

void shadow_set_root(struct shadow *shadow, struct reference target)
{
    const struct slots *set = random_set(shadow);

    /* A set of one is the copy of a register, which cannot be written from here. */
    if (set->count > 1)
        shadow_write(shadow, set, random_under(shadow, set->count), target);
}

/* The slots past the new end keep their words, which the heap must ignore from now on. */
void shadow_resize_roots(struct shadow *shadow)
{
    bool traced = one_in(shadow, 2);
    struct slots *set = &shadow->root_sets[traced ? TRACED_SET : TAGGED_SET];
    size_t count = SET_SLOTS - random_under(shadow, SET_SLOTS / 4);

    for (size_t i = set->count; i < count; i++)
        shadow_write(shadow, set, i, shadow_pick(shadow));
    set->count = count;
    if (traced)
        __atomic_store_n(&shadow->roots->value_stack->count, count, __ATOMIC_RELEASE);
    else
        register_set(shadow, set);
}

void shadow_replace_pin(struct shadow *shadow)
{
    const struct slots *pins = &shadow->root_sets[PIN_SET];
    size_t index = random_under(shadow, PINS);
    struct reference old = shadow_read(shadow, pins, index), chosen = shadow_pick(shadow);

    if (old.model)
        expect(shadow, gca_unpin(shadow->thread, old.address) == 0, "a pin was lost");
    if (chosen.model)
        expect(shadow, gca_pin(shadow->thread, chosen.address) == 0, "an object cannot be pinned");
    shadow_write(shadow, pins, index, chosen);
}

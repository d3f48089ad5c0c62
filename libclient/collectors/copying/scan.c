/*
 * The evacuator's inner loop. A stack entry is an address plus its kind: a slot that points into a
 * frame that moves, an object to scan, or an object to mark and then scan.
 */
#include "collectors/copying/scan.h"

#include "collectors/copying/survivor.h"

#define ENTRY_TO_MARK GCA_ENTRY_KINDS
#define KIND_MASK ((uintptr_t)3)
_Static_assert(ENTRY_TO_MARK <= KIND_MASK, "an entry's kind must fit below its address");

/* The loop is compiled for each combination of these. */
enum mode {
    PARALLEL = 1,
    REMEMBERS = 2, /* pointers to a lower order must be remembered */
};

/* A worker takes this many entries, some microseconds of work, between looks at the others. */
#define SLICE_ENTRIES 512

/* Objects to mark are taken this many at a time, so that their cache misses overlap. */
#define MARK_BATCH 16

/* Most objects have their pointers within this many words. The loop over them is unrolled. */
#define UNROLLED_WORDS 4

/* Room for the copies is fetched this far ahead: an atomic operation waits for all earlier stores.
 */
#define COPY_PREFETCH_BYTES 256

/* A step pushes at most the fields of a small object, or of a batch whose shapes are mapped. */
#define STEP_ENTRIES (GCA_SMALL_MAX / GCA_WORD + 1)
_Static_assert(MARK_BATCH *UINT64_C(64) <= STEP_ENTRIES, "a batch must fit in a step");
_Static_assert(STEP_ENTRIES < GCA_STACK_ENTRIES / 2, "a spill must make room for a step");

/*
 * Local copies of what the loop reads. The compiler can keep these in registers, whereas it must
 * assume that any store to an object changes the originals.
 */
struct locals {
    struct gca_worker *worker;
    char *base;
    uint64_t count;
    const uint32_t *order;
    uint64_t *maps;
    const struct gca_layout *layouts;
};

static struct gca_evacuator *evacuator_of(const struct gca_worker *worker)
{
    return worker->workers->evacuator;
}

HOT struct locals locals_of(struct gca_worker *worker)
{
    const struct gca_heap *heap = evacuator_of(worker)->heap;

    return (struct locals){
        worker,           heap->arena.base,   heap->arena.count, heap->arena.order,
        heap->arena.maps, heap->types.layouts};
}

static unsigned mode_of(const struct gca_evacuator *evacuator)
{
    return (evacuator->parallel ? PARALLEL : 0) |
           (evacuator->evacuation->leaves_one_order ? 0 : REMEMBERS);
}

static __attribute__((noinline)) void remember(struct gca_evacuator *evacuator,
                                               enum gca_entry_kind kind, void *source,
                                               struct gca_space *target)
{
    if (evacuator->evacuation->note_pointer)
        evacuator->evacuation->note_pointer(evacuator->heap->collector, kind, source, target,
                                            evacuator->reviving);
    else
        gca_remember(&evacuator->copying->remsets, kind, source, target);
}

/* Both frames must be in the spaces that they will have after the collection. */
HOT void remember_if_sooner(const struct gca_worker *worker, enum gca_entry_kind kind, void *source,
                            const char *target, unsigned mode)
{
    if (!(mode & REMEMBERS))
        return;
    struct gca_evacuator *evacuator = evacuator_of(worker);
    struct gca_space *space = gca_frame_of(evacuator->arena, target)->space;

    if (unlikely(space && space->order < gca_frame_of(evacuator->arena, source)->space->order +
                                             evacuator->evacuation->notes_same_order))
        remember(evacuator, kind, source, space);
}

/* Pushes what is left to do for a slot that holds the address `value`. */
HOT uintptr_t *push_referent(const struct locals *locals, uintptr_t *top, gca_slot *slot,
                             enum gca_entry_kind kind, char *value, unsigned mode)
{
    uint64_t offset = (uintptr_t)value - (uintptr_t)locals->base;
    /* Rotation moves an immediate's low bits to the top, so the range test rejects it too. */
    uint64_t frame = (offset >> 3 | offset << 61) >> (GCA_FRAME_SHIFT - 3);

    if (frame >= locals->count)
        return top;
    uint32_t order = __atomic_load_n(&locals->order[frame], __ATOMIC_RELAXED);
    if (order == GCA_ORDER_MOVING) {
        __builtin_prefetch(value - GCA_WORD, 1);
        *top = (uintptr_t)slot | kind;
        return top + 1;
    }
    if (order == GCA_ORDER_STAYING) {
        if (mode & REMEMBERS)
            gca_retain_frame(evacuator_of(locals->worker), (uint32_t)frame);
        __builtin_prefetch(value - GCA_WORD);
        *top = (uintptr_t)value | ENTRY_TO_MARK;
        top += !gca_is_covered(locals->maps, locals->base, value);
    }
    remember_if_sooner(locals->worker, kind, slot, value, mode);
    return top;
}

HOT uintptr_t *push_slot(const struct locals *locals, uintptr_t *top, gca_slot *slot,
                         enum gca_entry_kind kind, unsigned mode)
{
    char *value = gca_entry_target(evacuator_of(locals->worker)->heap, kind, slot);

    return push_referent(locals, top, slot, kind, value, mode);
}

static bool has_room_for_step(const struct gca_worker *worker, const uintptr_t *top)
{
    return top <= worker->stack + GCA_STACK_ENTRIES - STEP_ENTRIES;
}

/* Moves the older half of the stack to the slot log, if a step might not fit. */
static void make_room_for_step(struct gca_worker *worker)
{
    if (has_room_for_step(worker, worker->top))
        return;
    while (worker->top - worker->bottom > GCA_STACK_ENTRIES / 2) {
        uintptr_t entry = *worker->bottom++, kind = entry & KIND_MASK;
        char *address = gca_word_as_pointer(entry - kind);
        bool first = true;

        if (kind == ENTRY_TO_MARK)
            gca_reach(worker, address, &first);
        if (first)
            gca_log_add_work(worker->workers->log,
                             kind == ENTRY_TO_MARK ? GCA_ENTRY_OBJECT : (enum gca_entry_kind)kind,
                             address, gca_log_bit(address));
    }
    size_t depth = (size_t)(worker->top - worker->bottom);
    worker->bottom = memmove(worker->stack, worker->bottom, depth * sizeof(*worker->stack));
    worker->top = worker->bottom + depth;
}

char *gca_scan_reach(struct gca_worker *worker, char *value)
{
    bool first;

    if (!gca_evacuator_is_condemned(evacuator_of(worker), value))
        return value;
    value = gca_reach(worker, value, &first);
    if (first) {
        make_room_for_step(worker);
        *worker->top++ = (uintptr_t)value | GCA_ENTRY_OBJECT;
    }
    return value;
}

static char *visit_for_tracer(struct gca_visitor *visitor, char *pointer)
{
    struct gca_worker *worker = (struct gca_worker *)(void *)visitor;

    if (!gca_arena_holds(evacuator_of(worker)->arena, pointer))
        return pointer;
    pointer = gca_scan_reach(worker, pointer);
    remember_if_sooner(worker, GCA_ENTRY_OBJECT, worker->owner, pointer,
                       mode_of(evacuator_of(worker)));
    return pointer;
}

/* Pushes the last field first, as push_mapped does, so that the first is followed first. */
HOT uintptr_t *push_fields(const struct locals *locals, uintptr_t *top, char *part,
                           const struct gca_field *fields, size_t count, unsigned mode)
{
    while (count--)
        top = push_slot(locals, top, gca_slot_at(part, fields[count].offset),
                        gca_kind_of_field(&fields[count]), mode);
    return top;
}

static void push_listed(struct gca_worker *worker, char *object, const struct gca_layout *layout,
                        uint64_t length)
{
    const struct locals locals = locals_of(worker);
    const struct gca_field *element_fields = layout->fields + layout->field_count;
    size_t stride = layout->type.element_bytes, count = layout->element_field_count;
    unsigned mode = mode_of(evacuator_of(worker));
    char *first = gca_elements(object, layout);
    uintptr_t *top = worker->top;

    for (char *element = first + (count ? length : 0) * stride; element != first;)
        top = push_fields(&locals, top, element -= stride, element_fields, count, mode);
    worker->top = push_fields(&locals, top, object, layout->fields, layout->field_count, mode);
}

/*
 * A large object's slots go to the log, where all workers can take them. note_pointer needs each
 * pointer once, and must not get those that the barrier logged; so with it, read_log leaves out
 * what is not condemned, and those pointers are noted here.
 */
static void scan_large(struct gca_worker *worker, char *object, const struct gca_layout *layout,
                       uint64_t length)
{
    struct gca_evacuator *evacuator = evacuator_of(worker);
    uint64_t end = gca_object_bytes(&layout->type, length) - GCA_WORD;

    gca_log_fields(worker->workers->log, true, object, object, object + end);
    for (uint64_t offset = 0; evacuator->evacuation->note_pointer && offset < end;
         offset += GCA_WORD) {
        gca_slot *slot = gca_slot_at(object, offset);

        for (enum gca_entry_kind kind = 0; kind < GCA_ENTRY_OBJECT; kind++) {
            char *target = gca_entry_target(evacuator->heap, kind, slot);

            if (gca_arena_holds(evacuator->arena, target) &&
                gca_log_has(worker->workers->log, kind, slot) &&
                !gca_evacuator_is_condemned(evacuator, target))
                remember_if_sooner(worker, kind, slot, target, REMEMBERS);
        }
    }
}

/* Scans an object of any shape that has been reached. */
static void scan_object(struct gca_worker *worker, char *object)
{
    struct gca_evacuator *evacuator = evacuator_of(worker);
    uint64_t header = __atomic_load_n(gca_header(object), __ATOMIC_RELAXED);
    const struct gca_layout *layout = gca_layout_in(evacuator->heap->types.layouts, header);
    uint64_t bytes = gca_object_bytes(&layout->type, header >> 32);
    struct gca_ephemeron *ephemeron = (void *)object;

    if (layout->shape == GCA_SHAPE_TRACED) {
        worker->visitor.visit = visit_for_tracer;
        worker->owner = object;
        layout->tracer(&worker->visitor, object);
    } else if (layout->shape == GCA_SHAPE_EPHEMERON &&
               gca_evacuator_is_unreached(evacuator, ephemeron->key)) {
        ephemeron->next_pending = worker->found;
        worker->found = ephemeron;
    } else if (bytes <= GCA_SMALL_MAX) {
        push_listed(worker, object, layout, header >> 32);
    } else {
        scan_large(worker, object, layout, header >> 32);
    }
}

/* The general case of a slot that points into a frame that moves. */
static void update_slot(struct gca_worker *worker, uintptr_t entry)
{
    const struct gca_tagging *tagging = &evacuator_of(worker)->heap->tagging;
    enum gca_entry_kind kind = (enum gca_entry_kind)(entry & KIND_MASK);
    gca_slot *slot = gca_slot_at(gca_word_as_pointer(entry - kind), 0);
    char *object =
        gca_scan_reach(worker, kind == GCA_ENTRY_SLOT ? *slot : gca_untag(tagging, *slot));

    *slot = kind == GCA_ENTRY_SLOT ? object : gca_retag(tagging, *slot, object);
    remember_if_sooner(worker, kind, slot, object, mode_of(evacuator_of(worker)));
}

/*
 * Pushes the fields of `object`, last first, reading them from `original`. Testing the first words
 * one by one lets the processor load them before it knows the layout.
 */
HOT uintptr_t *push_mapped(const struct locals *locals, uintptr_t *top, char *object,
                           char *original, uint64_t map, unsigned mode)
{
    while (unlikely(map >> UNROLLED_WORDS)) {
        uint64_t word = 63 ^ (unsigned)__builtin_clzll(map);

        top = push_slot(locals, top, gca_slot_at(object, word * GCA_WORD), GCA_ENTRY_SLOT, mode);
        map ^= UINT64_C(1) << word;
    }
#pragma GCC unroll 4
    for (uint64_t word = UNROLLED_WORDS; word--;)
        if (map >> word & 1)
            top = push_referent(locals, top, gca_slot_at(object, word * GCA_WORD), GCA_ENTRY_SLOT,
                                *gca_slot_at(original, word * GCA_WORD), mode);
    return top;
}

/* An object of another shape is left on the stack. */
HOT uintptr_t *push_fields_of(const struct locals *locals, uintptr_t *top, char *object,
                              char *original, const struct gca_layout *layout, unsigned mode)
{
    if (likely(layout->shape == GCA_SHAPE_MAPPED))
        return layout->map ? push_mapped(locals, top, object, original, layout->map, mode) : top;
    *top = (uintptr_t)object | GCA_ENTRY_OBJECT;
    return top + 1;
}

/*
 * Copies for as long as the top entry is a plain slot, and at most `left` times. Returns what is
 * left of that, unchanged if the first entry needs the general case.
 */
HOT unsigned copy_referents(struct gca_worker *worker, unsigned left, unsigned mode)
{
    const struct locals locals = locals_of(worker);
    struct gca_copy_buffer *buffer = worker->buffers.of_class;
    uintptr_t *top = worker->top;

    for (;
         left && top != worker->bottom && !(top[-1] & KIND_MASK) && has_room_for_step(worker, top);
         left--) {
        gca_slot *slot = gca_slot_at(gca_word_as_pointer(top[-1]), 0);
        char *object = *slot;
        uint64_t header = __atomic_load_n(gca_header(object), __ATOMIC_ACQUIRE);

        if (!gca_is_ordinary(header)) {
            if (unlikely(!gca_is_forwarded(header)))
                break;
            *slot = locals.base + header;
            remember_if_sooner(worker, GCA_ENTRY_SLOT, slot, locals.base + header, mode);
            top--;
            continue;
        }
        const struct gca_layout *layout = gca_layout_in(locals.layouts, header);
        uint64_t bytes = gca_object_bytes(&layout->type, header >> 32);
        struct gca_copy_buffer *into = buffer;
        if (unlikely(bytes > gca_room_in(into)) &&
            !(into = gca_find_room(evacuator_of(worker), &worker->buffers, bytes)))
            break;
        /* The copy is whole before it is published, since another worker's tracer may read it. */
        char *copy = into->cursor + GCA_WORD;
        *gca_header(copy) = header;
        gca_copy_words(copy, object, bytes - GCA_WORD);
        if (unlikely(!gca_replace_header(object, header, (uint64_t)(copy - locals.base),
                                         mode & PARALLEL)))
            break;
        __builtin_prefetch(copy + COPY_PREFETCH_BYTES, 1);
        into->cursor = copy - GCA_WORD + bytes;
        *slot = copy;
        remember_if_sooner(worker, GCA_ENTRY_SLOT, slot, copy, mode);
        top = push_fields_of(&locals, top - 1, copy, object, layout, mode);
    }
    worker->top = top;
    return left;
}

/* Likewise, for entries to mark. */
HOT unsigned mark_objects(struct gca_worker *worker, unsigned left, unsigned mode)
{
    const struct locals locals = locals_of(worker);
    uintptr_t *top = worker->top, batch[MARK_BATCH];

    while (left >= MARK_BATCH && has_room_for_step(worker, top)) {
        unsigned count = 0;

        while (count < MARK_BATCH && top != worker->bottom &&
               (top[-1] & KIND_MASK) == ENTRY_TO_MARK)
            batch[count++] = *--top;
        if (!count)
            break;
        for (left -= count; count--;) {
            char *object = gca_word_as_pointer(batch[count] - ENTRY_TO_MARK);
            uint64_t header = __atomic_load_n(gca_header(object), __ATOMIC_ACQUIRE);
            const struct gca_layout *layout = gca_layout_in(locals.layouts, header);
            uint64_t bytes;

            if (unlikely(!gca_is_ordinary(header) ||
                         (bytes = gca_object_bytes(&layout->type, header >> 32)) > GCA_SMALL_MAX)) {
                bool first;

                gca_reach(worker, object, &first);
                *top = (uintptr_t)object | GCA_ENTRY_OBJECT;
                top += first;
            } else if (gca_cover(locals.maps, (uint64_t)(object - locals.base) / GCA_WORD - 1,
                                 bytes / GCA_WORD, mode & PARALLEL)) {
                top = push_fields_of(&locals, top, object, object, layout, mode);
            }
        }
    }
    worker->top = top;
    return left;
}

/* Each loop is a function of its own, so that each gets all the registers. */
#define DEFINE_LOOP(loop, mode)                                                                    \
    static                                                                                         \
        __attribute__((noinline)) unsigned loop##_##mode(struct gca_worker *worker, unsigned left) \
    {                                                                                              \
        return loop(worker, left, mode);                                                           \
    }
#define DEFINE_LOOPS(mode) DEFINE_LOOP(copy_referents, mode) DEFINE_LOOP(mark_objects, mode)
DEFINE_LOOPS(0)
DEFINE_LOOPS(1)
DEFINE_LOOPS(2)
DEFINE_LOOPS(3)

static const struct loops {
    unsigned (*copy)(struct gca_worker *worker, unsigned left);
    unsigned (*mark)(struct gca_worker *worker, unsigned left);
} loops_by_mode[] = {{copy_referents_0, mark_objects_0},
                     {copy_referents_1, mark_objects_1},
                     {copy_referents_2, mark_objects_2},
                     {copy_referents_3, mark_objects_3}};

void gca_scan_slice(struct gca_worker *worker)
{
    const struct loops *loops = &loops_by_mode[mode_of(evacuator_of(worker))];

    for (unsigned left = SLICE_ENTRIES; left >= MARK_BATCH && worker->top != worker->bottom;) {
        make_room_for_step(worker);
        uintptr_t entry = worker->top[-1], kind = entry & KIND_MASK;
        unsigned before = left;

        if (kind == ENTRY_TO_MARK)
            left = loops->mark(worker, left);
        else if (kind == GCA_ENTRY_SLOT)
            left = loops->copy(worker, left);
        if (left < before)
            continue;
        worker->top--;
        left--;
        if (kind == GCA_ENTRY_OBJECT)
            scan_object(worker, gca_word_as_pointer(entry - kind));
        else
            update_slot(worker, entry);
    }
}

void gca_scan_push_logged(struct gca_worker *worker, enum gca_entry_kind kind, char *const *entries,
                          size_t count)
{
    const struct locals locals = locals_of(worker);
    const struct gca_evacuator *evacuator = evacuator_of(worker);
    unsigned mode = mode_of(evacuator);
    uintptr_t *top = worker->bottom = worker->stack;

    while (count--) {
        gca_slot *slot = gca_slot_at(entries[count], 0);

        if (kind == GCA_ENTRY_OBJECT)
            *top++ = (uintptr_t)slot | GCA_ENTRY_OBJECT;
        else if (!evacuator->evacuation->note_pointer ||
                 gca_evacuator_is_condemned(evacuator,
                                            gca_entry_target(evacuator->heap, kind, slot)))
            top = push_slot(&locals, top, slot, kind, mode);
    }
    worker->top = top;
}

void gca_scan_push_ephemeron(struct gca_worker *worker, struct gca_ephemeron *ephemeron)
{
    make_room_for_step(worker);
    push_listed(worker, (char *)ephemeron, &evacuator_of(worker)->heap->types.layouts[0], 0);
}

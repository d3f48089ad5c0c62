/*
 * The evacuator's inner loop. A stack entry is an address plus its kind: a slot that points into a
 * frame that moves, an object to scan, or an object to mark and then scan.
 */
#include "collectors/copying/scan.h"

#include "collectors/copying/ephemerons.h"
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

/* Helpers are called after this many slices, which take about as long as waking them does. */
#define SERIAL_SLICES 16

/* Objects to mark wait in a queue of this length, to give their prefetches time. */
#define PREFETCH_DISTANCE 8

/* Logged slots are read in batches of at least this many, so that their cache misses overlap. */
#define LOG_BATCH 64

/* Roots are followed once there are this many, so that helpers have enough to share. */
#define ROOT_BATCH 1024

/* A step pushes at most the fields of a small object, and a slice ends by emptying the queue. */
#define STEP_ENTRIES (GCA_SMALL_MAX / GCA_WORD + PREFETCH_DISTANCE + 1)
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
        evacuator->evacuation->note_pointer(evacuator->heap->collector, source,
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
        *top = (uintptr_t)value | ENTRY_TO_MARK;
        top += !gca_is_covered(locals->maps, locals->base, value);
    }
    remember_if_sooner(locals->worker, kind, slot, value, mode);
    return top;
}

HOT uintptr_t *push_slot(const struct locals *locals, uintptr_t *top, gca_slot *slot,
                         enum gca_entry_kind kind, unsigned mode)
{
    char *value = kind == GCA_ENTRY_SLOT
                      ? *slot
                      : gca_untag(&evacuator_of(locals->worker)->heap->tagging, *slot);

    return push_referent(locals, top, slot, kind, value, mode);
}

/* Moves the older half of the stack to the slot log, if a step might not fit. */
static void make_room_for_step(struct gca_worker *worker)
{
    if (worker->top + STEP_ENTRIES <= worker->stack + GCA_STACK_ENTRIES)
        return;
    while (worker->top - worker->bottom > GCA_STACK_ENTRIES / 2) {
        uintptr_t entry = *worker->bottom++, kind = entry & KIND_MASK;
        char *address = (char *)(entry - kind);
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

/* Evacuates an object at once, if it is condemned, and leaves it on the stack to be scanned. */
static char *reach_now(struct gca_worker *worker, char *value)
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
    pointer = reach_now(worker, pointer);
    remember_if_sooner(worker, GCA_ENTRY_OBJECT, worker->owner, pointer,
                       mode_of(evacuator_of(worker)));
    return pointer;
}

/* Pushes the last field first, as scan_object does, so that the first is followed first. */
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

        if (gca_log_has(worker->workers->log, GCA_ENTRY_SLOT, slot) &&
            gca_arena_holds(evacuator->arena, *slot) &&
            !gca_evacuator_is_condemned(evacuator, *slot))
            remember_if_sooner(worker, GCA_ENTRY_SLOT, slot, *slot, REMEMBERS);
    }
}

/* Scans an object whose shape is not GCA_SHAPE_MAPPED. */
static __attribute__((noinline)) void scan_other(struct gca_worker *worker, char *object)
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

HOT uintptr_t *scan_object(const struct locals *locals, uintptr_t *top, char *object,
                           const struct gca_layout *layout, unsigned mode)
{
    for (uint64_t map = layout->map; map;) {
        unsigned word = 63 ^ (unsigned)__builtin_clzll(map);

        top = push_slot(locals, top, gca_slot_at(object, word * GCA_WORD), GCA_ENTRY_SLOT, mode);
        map ^= UINT64_C(1) << word;
    }
    return top;
}

/* The general case of a slot that points into a frame that moves. */
static __attribute__((noinline)) void update_slot(struct gca_worker *worker, uintptr_t entry)
{
    const struct gca_tagging *tagging = &evacuator_of(worker)->heap->tagging;
    enum gca_entry_kind kind = (enum gca_entry_kind)(entry & KIND_MASK);
    gca_slot *slot = (gca_slot *)(entry - kind);
    char *object = reach_now(worker, kind == GCA_ENTRY_SLOT ? *slot : gca_untag(tagging, *slot));

    *slot = kind == GCA_ENTRY_SLOT ? object : gca_retag(tagging, *slot, object);
    remember_if_sooner(worker, kind, slot, object, mode_of(evacuator_of(worker)));
}

/* Takes SLICE_ENTRIES entries, or fewer if the stack becomes empty or nearly full. */
HOT void run_slice(struct gca_worker *worker, unsigned mode)
{
    const struct locals locals = locals_of(worker);
    const struct gca_frame *frames = evacuator_of(worker)->arena->frames;
    struct gca_copy_buffer *buffer = worker->buffers.of_class;
    uintptr_t *top = worker->top, *high = worker->stack + GCA_STACK_ENTRIES - STEP_ENTRIES;
    char *queue[PREFETCH_DISTANCE];
    unsigned queue_in = 0, queue_out = 0;

    for (unsigned left = SLICE_ENTRIES; left && top <= high; left--) {
        uintptr_t entry = top != worker->bottom ? *--top : 0;
        const struct gca_layout *layout;
        uint64_t header, bytes;
        char *object;

        if (entry && (entry & KIND_MASK) == GCA_ENTRY_SLOT) {
            gca_slot *slot = (gca_slot *)entry;

            object = *slot;
            header = __atomic_load_n(gca_header(object), __ATOMIC_ACQUIRE);
            if (gca_is_forwarded(header)) {
                *slot = locals.base + header;
                remember_if_sooner(worker, GCA_ENTRY_SLOT, slot, locals.base + header, mode);
                continue;
            }
            if (unlikely(!gca_is_ordinary(header)))
                goto general_slot;
            layout = gca_layout_in(locals.layouts, header);
            bytes = gca_object_bytes(&layout->type, header >> 32);
            struct gca_copy_buffer *into = buffer;
            if (unlikely(bytes > gca_room_in(into)) &&
                !(into = gca_find_room(evacuator_of(worker), &worker->buffers, bytes)))
                goto general_slot;
            char *copy = into->cursor + GCA_WORD;
            *gca_header(copy) = header;
            gca_copy_words(copy, object, bytes - GCA_WORD);
            if (!gca_replace_header(object, header, (uint64_t)(copy - locals.base),
                                    mode & PARALLEL))
                goto general_slot;
            into->cursor = copy - GCA_WORD + bytes;
            *slot = object = copy;
            remember_if_sooner(worker, GCA_ENTRY_SLOT, slot, copy, mode);
        } else if (!entry || (entry & KIND_MASK) == ENTRY_TO_MARK) {
            if (entry) {
                __builtin_prefetch((char *)(entry - ENTRY_TO_MARK) - GCA_WORD);
                queue[queue_in++ % PREFETCH_DISTANCE] = (char *)(entry - ENTRY_TO_MARK);
                if (queue_in - queue_out < PREFETCH_DISTANCE)
                    continue;
            } else if (queue_in == queue_out) {
                break;
            }
            object = queue[queue_out++ % PREFETCH_DISTANCE];
            header = __atomic_load_n(gca_header(object), __ATOMIC_ACQUIRE);
            uint64_t offset = (uint64_t)(object - locals.base);
            const struct gca_frame *frame = &frames[offset >> GCA_FRAME_SHIFT];
            if (unlikely(!gca_is_ordinary(header) ||
                         !__atomic_load_n(&frame->retained, __ATOMIC_ACQUIRE) || frame->run)) {
                worker->top = top;
                reach_now(worker, object);
                top = worker->top;
                continue;
            }
            layout = gca_layout_in(locals.layouts, header);
            bytes = gca_object_bytes(&layout->type, header >> 32);
            if (!gca_cover(locals.maps, offset / GCA_WORD - 1, bytes / GCA_WORD, mode & PARALLEL))
                continue;
        } else if ((entry & KIND_MASK) == GCA_ENTRY_OBJECT) {
            object = (char *)(entry - GCA_ENTRY_OBJECT);
            layout = gca_layout_in(locals.layouts,
                                   __atomic_load_n(gca_header(object), __ATOMIC_RELAXED));
        } else {
        general_slot:
            worker->top = top;
            update_slot(worker, entry);
            top = worker->top;
            continue;
        }
        if (likely(layout->shape == GCA_SHAPE_MAPPED)) {
            top = scan_object(&locals, top, object, layout, mode);
        } else {
            worker->top = top;
            scan_other(worker, object);
            top = worker->top;
        }
    }
    while (queue_in != queue_out)
        *top++ = (uintptr_t)queue[--queue_in % PREFETCH_DISTANCE] | ENTRY_TO_MARK;
    worker->top = top;
}

static void run_slice_in_mode(struct gca_worker *worker)
{
    make_room_for_step(worker);
    switch (mode_of(evacuator_of(worker))) {
    case 0:
        run_slice(worker, 0);
        break;
    case PARALLEL:
        run_slice(worker, PARALLEL);
        break;
    case REMEMBERS:
        run_slice(worker, REMEMBERS);
        break;
    default:
        run_slice(worker, PARALLEL | REMEMBERS);
    }
}

/* Moves the next entries of the worker's group to its stack, which is empty. */
static void read_log(struct gca_worker *worker)
{
    const struct locals locals = locals_of(worker);
    const struct gca_evacuator *evacuator = evacuator_of(worker);
    struct gca_log_group *group = &worker->group;
    unsigned mode = mode_of(evacuator), count = 0;
    char *batch[LOG_BATCH + 64];

    while (group->frames && count < LOG_BATCH) {
        char *start;

        for (uint64_t bits = gca_log_take_word(worker->workers->log, group, &start); bits;
             bits &= bits - 1)
            __builtin_prefetch(batch[count++] = start + (size_t)__builtin_ctzll(bits) * GCA_WORD);
    }
    uintptr_t *top = worker->bottom = worker->stack;
    while (count--) {
        gca_slot *slot = gca_slot_at(batch[count], 0);

        if (group->kind == GCA_ENTRY_OBJECT)
            *top++ = (uintptr_t)slot | GCA_ENTRY_OBJECT;
        else if (!evacuator->evacuation->note_pointer ||
                 gca_evacuator_is_condemned(evacuator, *slot))
            top = push_slot(&locals, top, slot, group->kind, mode);
    }
    worker->top = top;
}

/* Does one slice of the worker's own work or the log's. Returns false if there is none. */
static bool work_once(struct gca_worker *worker)
{
    if (worker->top == worker->bottom) {
        if (!worker->group.frames && !gca_log_take(worker->workers->log, &worker->group))
            return false;
        read_log(worker);
    }
    run_slice_in_mode(worker);
    return true;
}

void gca_scan_in_parallel(struct gca_worker *worker)
{
    do
        while (work_once(worker))
            gca_worker_share(worker);
    while (gca_worker_steal(worker));
}

static void drain(struct gca_evacuator *evacuator)
{
    struct gca_workers *workers = &evacuator->copying->workers;

    /* A chain of ephemerons drains once for each link, and most such drains need no helper. */
    while (work_once(workers->list)) {
        if (++evacuator->serial_slices == SERIAL_SLICES && workers->count > 1)
            gca_workers_call(workers);
        if (workers->called &&
            (workers->list->top != workers->list->bottom || gca_log_may_have_work(workers->log))) {
            evacuator->parallel = true;
            gca_workers_run(workers);
            evacuator->parallel = false;
        }
    }
}

void gca_scan_slot(struct gca_evacuator *evacuator, gca_slot *slot)
{
    struct gca_worker *worker = evacuator->copying->workers.list;
    char *object = reach_now(worker, *slot);

    if (object != *slot)
        *slot = object;
    if (worker->top - worker->bottom >= ROOT_BATCH)
        drain(evacuator);
}

void gca_scan_finish(struct gca_evacuator *evacuator)
{
    struct gca_workers *workers = &evacuator->copying->workers;
    const struct gca_layout *layout = &evacuator->heap->types.layouts[0];

    do {
        for (struct gca_ephemeron *ready; (ready = gca_ephemeron_next_ready(evacuator));) {
            make_room_for_step(workers->list);
            push_listed(workers->list, (char *)ready, layout, 0);
        }
        drain(evacuator);
        for (struct gca_worker *worker = workers->list; worker < workers->list + workers->prepared;
             worker++)
            for (struct gca_ephemeron *found; (found = worker->found);) {
                worker->found = found->next_pending;
                gca_ephemeron_await(evacuator, found);
            }
    } while (evacuator->ready);
}

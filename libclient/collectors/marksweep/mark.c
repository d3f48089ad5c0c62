/* The mark loop. mark.h tells the design. */
#include "collectors/marksweep/state.h"

#include <sys/mman.h>

#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)
#define HOT static inline __attribute__((always_inline))

/* The most that is scanned at once, and so the room that the stack must have. */
#define CHUNK UINT64_C(1024)
#define HEADROOM (CHUNK / GCA_WORD + AHEAD + AHEAD)
#define AHEAD 16U

/* The loop is compiled once for each way that it can run. */
#define TYPED 1U
#define SHARED 2U
#define CAREFUL 4U /* it queues by page, or has ephemerons to wake */

/* The loop's copy of what it needs. */
struct view {
    struct gca_marker *marker;
    char *base;
    uint64_t bytes;
    const uint8_t *flags;
    struct gca_block *blocks;
    const struct gca_layout *layouts;
    uintptr_t immediate_bits;
    const struct gca_range *end;
};

static struct view view_of(struct gca_marker *marker)
{
    const struct gca_marksweep *gc = marker->gc;

    return (struct view){marker,
                         gc->arena->base,
                         gc->arena->frontier * GCA_FRAME,
                         gc->flags,
                         gc->blocks,
                         gc->heap->types.layouts,
                         gc->config.precise ? GCA_WORD - 1 : 0,
                         marker->bottom + GCA_STACK_RANGES - HEADROOM};
}

static unsigned mode_of(const struct gca_marker *marker)
{
    const struct gca_marking *marking = &marker->gc->marking;

    return (marker->gc->host ? 0 : TYPED) | (marker->shared                        ? SHARED
                                             : marking->queueing || marking->index ? CAREFUL
                                                                                   : 0);
}

/* Returns true if the cell needs no place on the stack. */
static __attribute__((noinline)) bool take_care(struct gca_marksweep *gc, char *cell, bool atomic)
{
    struct gca_marking *marking = &gc->marking;

    if (marking->index)
        gca_weak_reached(marking->index, cell);
    if (atomic || !marking->queueing || gca_frame_index(gc->arena, cell) == marking->frame)
        return atomic;
    gca_queue_add(gc, cell);
    return true;
}

HOT struct gca_range *reach(const struct view *view, struct gca_range *top, uintptr_t word,
                            unsigned mode)
{
    uint64_t offset = word - (uintptr_t)view->base, frame = offset >> GCA_FRAME_SHIFT;

    if (offset >= view->bytes || !(view->flags[frame] & GCA_THREATENED) ||
        (mode & TYPED && word & view->immediate_bits))
        return top;
    if (unlikely(view->flags[frame] & GCA_INNER))
        frame = view->blocks[frame].head;

    struct gca_block *block = &view->blocks[frame];
    uint32_t index = gca_cell_index(block, offset);
    uint64_t *unmarked = &block->unmarked[index / 64], bit = bit_for(index);
    uint64_t bits = __atomic_load_n(unmarked, __ATOMIC_RELAXED);
    if (!(bits & bit))
        return top;
    if (!(mode & SHARED))
        __atomic_store_n(unmarked, bits ^ bit, __ATOMIC_RELAXED);
    else if (!(__atomic_fetch_and(unmarked, ~bit, __ATOMIC_RELAXED) & bit))
        return top;

    char *cell = view->base + (frame << GCA_FRAME_SHIFT) + index * block->cell_bytes;
    bool atomic = block->kind & GCA_ATOMIC;
    if (mode & CAREFUL ? take_care(view->marker->gc, cell, atomic) : atomic)
        return top;
    *top = (struct gca_range){cell, block->cell_bytes};
    return top + 1;
}

/* Other threads may be storing, while a trace goes in steps. */
HOT uintptr_t word_at(const char *address)
{
    return (uintptr_t)__atomic_load_n((const gca_slot *)(const void *)address, __ATOMIC_ACQUIRE);
}

/* Last word first, so that the first is followed first. */
HOT struct gca_range *scan_words(const struct view *view, struct gca_range *top, const char *from,
                                 const char *to, unsigned mode)
{
    while (to > from)
        top = reach(view, top, word_at(to -= GCA_WORD), mode);
    return top;
}

static size_t first_field_from(const struct gca_field *fields, size_t count, uint64_t offset)
{
    size_t low = 0;

    while (offset && low < count) {
        size_t middle = (low + count) / 2;

        if (fields[middle].offset < offset)
            low = middle + 1;
        else
            count = middle;
    }
    return low;
}

HOT struct gca_range *scan_fields(const struct view *view, struct gca_range *top, char *part,
                                  const struct gca_field *fields, size_t count, const char *from,
                                  const char *to, unsigned mode)
{
    for (size_t i = first_field_from(fields, count, from > part ? (uint64_t)(from - part) : 0);
         i < count && part + fields[i].offset < to; i++)
        top = reach(view, top, word_at(part + fields[i].offset), mode);
    return top;
}

HOT struct gca_range *scan_typed_part(const struct view *view, struct gca_range *top, char *cell,
                                      char *from, char *to, unsigned mode)
{
    char *object = cell + GCA_WORD;
    uint64_t header = *gca_header(object);
    const struct gca_layout *layout = gca_layout_in(view->layouts, header);

    /* A fork can catch another thread between its bump and its header. */
    if (!(header & GCA_WHOLE))
        return top;
    if (layout->shape == GCA_SHAPE_EPHEMERON) {
        if (gca_weak_wait(view->marker->gc, (void *)object))
            return top;
        from = cell;
        to = cell + layout->type.bytes;
    }
    top = scan_fields(view, top, object, layout->fields, layout->field_count, from, to, mode);

    uint64_t stride = layout->type.element_bytes;
    char *element = gca_elements(object, layout), *end = element + (header >> 32) * stride;
    if (!layout->element_field_count)
        return top;
    if (end > to)
        end = to;
    if (stride == layout->element_field_count * GCA_WORD)
        return scan_words(view, top, from > element ? from : element, end, mode);
    if (from > element)
        element += (uint64_t)(from - element) / stride * stride;
    for (; element < end; element += stride)
        top = scan_fields(view, top, element, layout->fields + layout->field_count,
                          layout->element_field_count, from, to, mode);
    return top;
}

/* At most a chunk. */
static __attribute__((noinline)) struct gca_range *
scan_part(const struct view *view, struct gca_range *top, char *cell, char *from, char *to)
{
    unsigned mode = mode_of(view->marker);

    if (mode == TYPED)
        return scan_typed_part(view, top, cell, from, to, TYPED);
    if (mode & TYPED)
        return scan_typed_part(view, top, cell, from, to, mode);
    return mode ? scan_words(view, top, from, to, mode) : scan_words(view, top, from, to, 0);
}

static __attribute__((noinline)) struct gca_range *
scan_long(const struct view *view, struct gca_range *top, struct gca_range range)
{
    uint64_t bytes = range.bytes & ~GCA_REST;

    if (bytes > CHUNK)
        *top++ = (struct gca_range){range.start + CHUNK, (bytes - CHUNK) | GCA_REST};
    return scan_part(view, top, gca_cell_at(view->marker->gc, range.start).start, range.start,
                     range.start + least(bytes, CHUNK));
}

HOT struct gca_range *scan(const struct view *view, struct gca_range *top, struct gca_range range,
                           unsigned mode)
{
    if (unlikely(range.bytes > CHUNK || range.bytes & GCA_REST))
        return scan_long(view, top, range);
    if (!(mode & TYPED))
        return scan_words(view, top, range.start, range.start + range.bytes, mode);

    char *object = range.start + GCA_WORD;
    const struct gca_layout *layout = gca_layout_in(view->layouts, *gca_header(object));
    if (layout->shape != GCA_SHAPE_MAPPED)
        return scan_part(view, top, range.start, range.start, range.start + range.bytes);
    for (uint64_t map = layout->map; map;) {
        unsigned word = 63 ^ (unsigned)__builtin_clzll(map);

        top = reach(view, top, word_at(object + word * GCA_WORD), mode);
        map ^= UINT64_C(1) << word;
    }
    return top;
}

HOT struct gca_range *with_room(const struct view *view, struct gca_range *top)
{
    if (likely(top < view->end))
        return top;
    view->marker->top = top;
    gca_queue_spill(view->marker);
    return view->marker->top;
}

HOT void drain(struct gca_marker *marker, uint64_t budget_bytes, unsigned mode)
{
    const struct view view = view_of(marker);
    struct gca_range ahead[AHEAD], *const bottom = marker->bottom, *top = marker->top;
    unsigned first = 0, end = 0;
    uint64_t bytes = 0;

    while (bytes < budget_bytes) {
        for (; top != bottom && end - first < AHEAD; end++) {
            ahead[end % AHEAD] = *--top;
            __builtin_prefetch(top->start);
        }
        if (first == end)
            break;
        struct gca_range range = ahead[first++ % AHEAD];
        bytes += least(range.bytes, CHUNK);
        top = scan(&view, with_room(&view, top), range, mode);
    }
    while (end != first)
        *top++ = ahead[--end % AHEAD];
    marker->top = top;
    marker->scanned_bytes += bytes;
}

bool gca_mark_drain_stack(struct gca_marker *marker, uint64_t bytes)
{
    switch (mode_of(marker)) {
    case 0:
        drain(marker, bytes, 0);
        break;
    case TYPED:
        drain(marker, bytes, TYPED);
        break;
    default:
        drain(marker, bytes, mode_of(marker));
    }
    return marker->top == marker->bottom;
}

bool gca_mark_drain(struct gca_marker *marker, uint64_t bytes)
{
    uint64_t end = plus(marker->scanned_bytes, bytes);

    while (gca_mark_drain_stack(marker, minus(end, marker->scanned_bytes)))
        if (!gca_queue_take(marker))
            return true;
    return false;
}

void gca_mark_pointer(struct gca_marker *marker, const void *pointer)
{
    const struct view view = view_of(marker);

    marker->top = reach(&view, with_room(&view, marker->top), (uintptr_t)pointer, mode_of(marker));
}

/* Stacks and static data have gaps that a sanitizer guards, and writers that it would notice. */
__attribute__((no_sanitize("address", "thread"))) void
gca_mark_ambiguous(struct gca_marker *marker, const void *start, const void *end)
{
    const struct gca_arena *arena = marker->gc->arena;
    uint64_t base = (uintptr_t)arena->base, bytes = arena->frontier * GCA_FRAME;
    const char *at = (const char *)start + -(uintptr_t)start % GCA_WORD;

    for (; (uintptr_t)at + GCA_WORD <= (uintptr_t)end; at += GCA_WORD) {
        const char *word = *(const volatile gca_slot *)(const void *)at;

        if ((uintptr_t)word - base < bytes)
            gca_mark_pointer(marker, word);
    }
}

void gca_mark_from_part(struct gca_marker *marker, char *cell, char *from, char *to)
{
    const struct view view = view_of(marker);

    marker->scanned_bytes += (uint64_t)(to - from);
    for (char *next; from < to; from = next) {
        next = from + least((uint64_t)(to - from), CHUNK);
        marker->top = scan_part(&view, with_room(&view, marker->top), cell, from, next);
    }
}

static size_t marking_bytes(const struct gca_arena *arena)
{
    return GCA_MARKERS_MAX *
               (sizeof(struct gca_marker) + GCA_STACK_RANGES * sizeof(struct gca_range)) +
           arena->count * (GCA_CELL_WORDS * sizeof(uint64_t)) + arena->count / 8;
}

bool gca_marking_open(struct gca_marksweep *gc)
{
    struct gca_marking *marking = &gc->marking;

    if (!(marking->marker = gca_map_table(marking_bytes(gc->arena))))
        return false;
    struct gca_range *stack = (void *)(marking->marker + GCA_MARKERS_MAX);
    for (unsigned i = 0; i < GCA_MARKERS_MAX; i++, stack += GCA_STACK_RANGES)
        marking->marker[i] = (struct gca_marker){gc, stack, stack};
    marking->gray = (void *)stack;
    marking->gray_frames = (void *)(marking->gray + gc->arena->count);
    return true;
}

void gca_marking_close(struct gca_marksweep *gc)
{
    if (gc->marking.marker)
        munmap(gc->marking.marker, marking_bytes(gc->arena));
}

/* The mark loop, and the scanning of typed and untyped objects. */
#include "collectors/marksweep/mark.h"

#include "heap/fields.h"
#include "heap/type_table.h"
#include "system/check.h"

#include <sys/mman.h>

#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)
#define HOT static inline __attribute__((always_inline))

/* The most that is scanned at once. It bounds what one step can push on the stack. */
#define CHUNK_BYTES UINT64_C(1024)
/* A longer entry is split in two, so that another marker can steal one half. */
#define SPLIT_BYTES (16 * CHUNK_BYTES)
/* An object is prefetched this many objects before it is scanned, to hide the cache miss. */
#define PREFETCH_DEPTH 16U
/* The stack keeps room for one chunk's pointers, and for the prefetched entries to go back. */
#define STACK_SLACK (CHUNK_BYTES / GCA_WORD + PREFETCH_DEPTH + PREFETCH_DEPTH)

/* A mode is a set of these. The loop is specialised for the common ones. */
#define TYPED 1U    /* an object's header says where its pointers are */
#define PARALLEL 2U /* mark bits must be changed atomically */
#define DIVERTED 4U /* each newly marked cell goes through divert() */
#define TAGGED 8U   /* the object at hand has tagged fields */
#define TIMED 16U   /* each pointer may raise the F value of its card; see cards.h */

/* A copy of what the loop reads, which the compiler can keep in registers. */
struct view {
    struct gca_marker *marker;
    char *base; /* past the arena's padding, so that each frame's first cell is at offset 0 */
    uint64_t bytes;
    const uint8_t *flags;
    const struct gca_cell_format *formats;
    struct gca_block *blocks;
    const struct gca_layout *layouts;
    uintptr_t immediate_bits;
    const struct gca_mark_entry *stack_limit;
    struct gca_card_times *times;
    const char *frames; /* `base` without the padding */
};

static struct view view_of(struct gca_marker *marker)
{
    const struct gca_block_table *table = marker->table;

    return (struct view){marker,
                         table->base + table->arena->padding,
                         table->arena->frontier * GCA_FRAME,
                         table->flags,
                         table->formats,
                         table->blocks,
                         marker->marking->layouts,
                         marker->marking->immediate_bits,
                         marker->stack.bottom + GCA_MARK_STACK_ENTRIES - STACK_SLACK,
                         marker->marking->cards->times,
                         table->base};
}

static unsigned mode_of(const struct gca_marker *marker)
{
    const struct gca_marking *marking = marker->marking;
    unsigned mode =
        (marking->layouts ? TYPED : 0) | (marking->cards->recomputes_targets ? TIMED : 0);

    if (marker->parallel)
        return mode | PARALLEL;
    return mode | (marking->queueing || marking->ephemerons.buckets ? DIVERTED : 0);
}

/* Readies the ephemerons that wait for a newly marked cell, and queues the cell if queueing is on.
 * Returns true if the cell need not be pushed on the stack. */
static __attribute__((noinline)) bool divert(struct gca_marker *marker, char *cell,
                                             bool pointer_free)
{
    struct gca_marking *marking = marker->marking;

    if (marking->ephemerons.buckets)
        gca_pending_note_marked(&marking->ephemerons, cell);
    if (pointer_free || !marking->queueing ||
        gca_frame_index(marker->table->arena, cell) == marking->queue.current_frame)
        return pointer_free;
    gca_mark_queue_add(&marking->queue, cell);
    return true;
}

/* If `word` points into an unmarked object, marks and pushes the object. Like the scanning
 * functions below, it returns the new top of the stack. */
HOT struct gca_mark_entry *mark_word(const struct view *view, struct gca_mark_entry *top,
                                     uintptr_t word, unsigned mode)
{
    uint64_t offset = word - (uintptr_t)view->base, frame = offset >> GCA_FRAME_SHIFT;

    if (offset >= view->bytes || !(view->flags[frame] & GCA_BLOCK_THREATENED) ||
        (mode & TYPED && word & view->immediate_bits))
        return top;
    if (unlikely(view->flags[frame] & GCA_BLOCK_INNER))
        frame = view->blocks[frame].head;

    struct gca_block *block = &view->blocks[frame];
    const struct gca_cell_format format = view->formats[frame];
    uint32_t index = (uint32_t)(offset % GCA_FRAME * format.reciprocal >> 32);
    uint64_t *unmarked = &block->unmarked[index / 64], bit = bit_for(index);
    uint64_t bits = __atomic_load_n(unmarked, __ATOMIC_RELAXED);
    if (!(bits & bit))
        return top;
    if (!(mode & PARALLEL))
        __atomic_store_n(unmarked, bits ^ bit, __ATOMIC_RELAXED);
    else if (!(__atomic_fetch_and(unmarked, ~bit, __ATOMIC_RELAXED) & bit))
        return top;

    char *cell = view->base + (frame << GCA_FRAME_SHIFT) + (uint64_t)index * format.small_bytes;
    bool pointer_free = !(view->flags[frame] & GCA_BLOCK_HAS_POINTERS);
    if (mode & DIVERTED ? divert(view->marker, cell, pointer_free) : pointer_free)
        return top;
    *top = likely(format.is_plain) ? (struct gca_mark_entry){cell, format.small_bytes}
                                   : gca_mark_entry_of(block, cell);
    return top + 1;
}

/* Makes the F value of the card of `source` cover the object that `word` points into. A word that
 * points to no object may raise it too, which only costs a scan. */
HOT void note_target(const struct view *view, const char *source, uintptr_t word, unsigned mode)
{
    uint64_t offset = word - (uintptr_t)view->base, frame = offset >> GCA_FRAME_SHIFT;

    if (offset >= view->bytes)
        return;
    if (unlikely(view->flags[frame] & GCA_BLOCK_INNER))
        frame = view->blocks[frame].head;

    const struct gca_cell_format format = view->formats[frame];
    uint64_t index = offset % GCA_FRAME * format.reciprocal >> 32;
    uint32_t birth = view->times[frame].birth[gca_card_of(view->base + index * format.small_bytes)];
    uint64_t source_frame = (uint64_t)(source - view->frames) >> GCA_FRAME_SHIFT;
    uint32_t *latest = &view->times[source_frame].latest_target[gca_card_of(source)];
    uint32_t old = __atomic_load_n(latest, __ATOMIC_RELAXED);

    /* A lone marker does not branch on `birth`, whose load often misses the cache. */
    if (!(mode & PARALLEL))
        __atomic_store_n(latest, birth > old ? birth : old, __ATOMIC_RELAXED);
    else
        while (birth > old && !__atomic_compare_exchange_n(latest, &old, birth, true,
                                                           __ATOMIC_RELAXED, __ATOMIC_RELAXED))
            continue;
}

/* As mark_word, for a pointer that belongs to the card of `source`. */
HOT struct gca_mark_entry *follow(const struct view *view, struct gca_mark_entry *top,
                                  const char *source, uintptr_t word, unsigned mode)
{
    if (mode & TIMED)
        note_target(view, source, word, mode);
    return mark_word(view, top, word, mode);
}

/* The load is atomic because other threads keep storing during incremental marking. */
HOT uintptr_t word_at(const char *address)
{
    return (uintptr_t)__atomic_load_n((const gca_slot *)(const void *)address, __ATOMIC_ACQUIRE);
}

/* Pushes the last word first, so that the object's first pointer is followed first. */
HOT struct gca_mark_entry *scan_words(const struct view *view, struct gca_mark_entry *top,
                                      const char *from, const char *to, unsigned mode)
{
    while (to > from) {
        to -= GCA_WORD;
        top = follow(view, top, to, word_at(to), mode);
    }
    return top;
}

/* Scans those fields of `part`, an object or one of its elements, that lie in [from, to). */
HOT struct gca_mark_entry *scan_fields(const struct view *view, struct gca_mark_entry *top,
                                       char *part, const struct gca_field *fields, size_t count,
                                       const char *from, const char *to, unsigned mode)
{
    for (size_t i = gca_first_field_from(fields, count, from > part ? (uint64_t)(from - part) : 0);
         i < count && part + fields[i].offset < to; i++) {
        char *word = __atomic_load_n(gca_slot_at(part, fields[i].offset), __ATOMIC_ACQUIRE);

        if (mode & TAGGED)
            word = gca_field_target(&view->marker->marking->tagging, &fields[i], word);
        top = follow(view, top, part + fields[i].offset, (uintptr_t)word, mode);
    }
    return top;
}

/* Makes room for one chunk's pointers, by spilling to the queue if the stack is nearly full. */
HOT struct gca_mark_entry *ensure_room(const struct view *view, struct gca_mark_entry *top)
{
    if (likely(top < view->stack_limit))
        return top;
    view->marker->stack.top = top;
    gca_mark_queue_spill(&view->marker->marking->queue, &view->marker->stack);
    return view->marker->stack.top;
}

struct traced_scan {
    struct gca_visitor visitor; /* first, so that the pointers convert */
    const struct view *view;
    struct gca_mark_entry *top;
    const char *cell;
    unsigned mode;
};

static char *mark_visited(struct gca_visitor *visitor, char *pointer)
{
    struct traced_scan *scan = (void *)visitor;

    scan->top = follow(scan->view, ensure_room(scan->view, scan->top), scan->cell,
                       (uintptr_t)pointer, scan->mode);
    return pointer;
}

static struct gca_mark_entry *scan_traced(const struct view *view, struct gca_mark_entry *top,
                                          char *object, gca_tracer *tracer, unsigned mode)
{
    struct traced_scan scan = {{mark_visited}, view, top, object - GCA_WORD, mode};

    tracer(&scan.visitor, object);
    return scan.top;
}

HOT struct gca_mark_entry *scan_typed_part(const struct view *view, struct gca_mark_entry *top,
                                           char *cell, char *from, char *to, unsigned mode)
{
    char *object = cell + GCA_WORD;
    uint64_t header = *gca_header(object);
    const struct gca_layout *layout = gca_layout_in(view->layouts, header);

    /* In a forked child, a lost thread may have taken this cell without writing its header. */
    if (!(header & GCA_INTACT))
        return top;
    /* A tracer scans the whole object, so the part with the header stands for all. */
    if (layout->shape == GCA_SHAPE_TRACED)
        return from < object ? scan_traced(view, top, object, layout->tracer, mode) : top;
    if (layout->shape == GCA_SHAPE_EPHEMERON) {
        /* One that has to wait is not scanned again. */
        for (uint32_t i = 0; mode & TIMED && i < layout->field_count; i++)
            note_target(view, object + layout->fields[i].offset,
                        word_at(object + layout->fields[i].offset), mode);
        if (gca_pending_defer(&view->marker->marking->ephemerons, (void *)object))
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
    if (!(mode & TAGGED) && stride == layout->element_field_count * GCA_WORD)
        return scan_words(view, top, from > element ? from : element, end, mode);
    if (from > element)
        element += (uint64_t)(from - element) / stride * stride;
    for (; element < end; element += stride)
        top = scan_fields(view, top, element, layout->fields + layout->field_count,
                          layout->element_field_count, from, to, mode);
    return top;
}

/* The part must be no longer than a chunk. */
static __attribute__((noinline)) struct gca_mark_entry *
scan_part(const struct view *view, struct gca_mark_entry *top, char *cell, char *from, char *to)
{
    unsigned mode = mode_of(view->marker);

    if (mode & TYPED &&
        gca_layout_in(view->layouts, *gca_header(cell + GCA_WORD))->has_tagged_fields)
        return scan_typed_part(view, top, cell, from, to, mode | TAGGED);
    if (mode == TYPED)
        return scan_typed_part(view, top, cell, from, to, TYPED);
    if (mode == (TYPED | TIMED))
        return scan_typed_part(view, top, cell, from, to, TYPED | TIMED);
    if (mode & TYPED)
        return scan_typed_part(view, top, cell, from, to, mode);
    if (mode == PARALLEL)
        return scan_words(view, top, from, to, PARALLEL);
    return mode ? scan_words(view, top, from, to, mode) : scan_words(view, top, from, to, 0);
}

static void scan_defined(struct gca_marker *marker, char *cell)
{
    const struct gca_block_table *table = marker->table;
    const struct gca_block *block =
        &table->blocks[(uint64_t)(cell - table->base) >> GCA_FRAME_SHIFT];
    struct gca_kind *kind = gca_block_kind(table, block);

    marker->source = cell;
    if (kind->scan(marker, kind, cell, block->cell_bytes) &&
        !__atomic_load_n(&kind->always_dirty, __ATOMIC_RELAXED))
        __atomic_store_n(&kind->always_dirty, true, __ATOMIC_RELAXED);
    marker->source = NULL;
}

/* Scans a cell of a defined kind. Of any other entry, scans one chunk and pushes the remainder. */
static __attribute__((noinline)) struct gca_mark_entry *
scan_long(const struct view *view, struct gca_mark_entry *top, struct gca_mark_entry entry)
{
    uint64_t bytes = entry.bytes & ~GCA_ENTRY_REMAINDER;

    if (bytes & GCA_ENTRY_DEFINED) {
        view->marker->stack.top = top;
        scan_defined(view->marker, entry.start);
        return view->marker->stack.top;
    }
    if (bytes > SPLIT_BYTES) {
        uint64_t half = bytes / 2 / CHUNK_BYTES * CHUNK_BYTES;

        *top++ = (struct gca_mark_entry){entry.start + half, (bytes - half) | GCA_ENTRY_REMAINDER};
        bytes = half;
    }
    if (bytes > CHUNK_BYTES)
        *top++ = (struct gca_mark_entry){entry.start + CHUNK_BYTES,
                                         (bytes - CHUNK_BYTES) | GCA_ENTRY_REMAINDER};
    return scan_part(view, top, gca_cell_at(view->marker->table, entry.start).start, entry.start,
                     entry.start + min_u64(bytes, CHUNK_BYTES));
}

HOT struct gca_mark_entry *scan(const struct view *view, struct gca_mark_entry *top,
                                struct gca_mark_entry entry, unsigned mode)
{
    if (unlikely(entry.bytes > CHUNK_BYTES ||
                 entry.bytes & (GCA_ENTRY_REMAINDER | GCA_ENTRY_DEFINED)))
        return scan_long(view, top, entry);
    if (!(mode & TYPED))
        return scan_words(view, top, entry.start, entry.start + entry.bytes, mode);

    char *object = entry.start + GCA_WORD;
    const struct gca_layout *layout = gca_layout_in(view->layouts, *gca_header(object));
    if (layout->shape != GCA_SHAPE_MAPPED)
        return scan_part(view, top, entry.start, entry.start, entry.start + entry.bytes);
    for (uint64_t map = layout->map; map;) {
        unsigned word = 63 ^ (unsigned)__builtin_clzll(map);

        top = follow(view, top, object + word * GCA_WORD, word_at(object + word * GCA_WORD), mode);
        map ^= UINT64_C(1) << word;
    }
    return top;
}

/* Entries go from the stack through a first-in, first-out ring, where they are prefetched. The ring
 * has an array for each field. Otherwise the compiler would copy an entry with one wide load, which
 * stalls until the two narrow stores that have just pushed it reach the cache. */
HOT void drain(struct gca_marker *marker, uint64_t budget_bytes, unsigned mode)
{
    const struct view view = view_of(marker);
    struct gca_mark_entry *const bottom = marker->stack.bottom, *top = marker->stack.top;
    char *starts[PREFETCH_DEPTH];
    uint64_t sizes[PREFETCH_DEPTH], bytes = 0;
    unsigned first = 0, end = 0;

    while (bytes < budget_bytes) {
        for (; top != bottom && end - first < PREFETCH_DEPTH; end++) {
            top--;
            __builtin_prefetch(starts[end % PREFETCH_DEPTH] = top->start);
            sizes[end % PREFETCH_DEPTH] = top->bytes;
            /* The scan starts at the end, which may lie on another cache line. */
            __builtin_prefetch(top->start + min_u64(top->bytes, CHUNK_BYTES) - GCA_WORD);
        }
        if (first == end)
            break;
        struct gca_mark_entry entry = {starts[first % PREFETCH_DEPTH],
                                       sizes[first % PREFETCH_DEPTH]};
        first++;
        bytes += min_u64(entry.bytes, CHUNK_BYTES);
        top = scan(&view, ensure_room(&view, top), entry, mode);
    }
    for (top = ensure_room(&view, top); end-- != first;)
        *top++ = (struct gca_mark_entry){starts[end % PREFETCH_DEPTH], sizes[end % PREFETCH_DEPTH]};
    marker->stack.top = top;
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
    case TYPED | TIMED:
        drain(marker, bytes, TYPED | TIMED);
        break;
    case PARALLEL:
        drain(marker, bytes, PARALLEL);
        break;
    case TYPED | PARALLEL:
        drain(marker, bytes, TYPED | PARALLEL);
        break;
    default:
        drain(marker, bytes, mode_of(marker));
    }
    return marker->stack.top == marker->stack.bottom;
}

bool gca_mark_drain(struct gca_marker *marker, uint64_t bytes)
{
    uint64_t end = sat_add(marker->scanned_bytes, bytes);

    while (gca_mark_drain_stack(marker, sat_sub(end, marker->scanned_bytes)))
        if (!gca_mark_queue_take(&marker->marking->queue, &marker->stack))
            return true;
    return false;
}

void gca_mark_pointer(struct gca_marker *marker, const void *pointer)
{
    if (unlikely(marker->report)) {
        marker->report(marker->report_data, (char *)(uintptr_t)pointer); /* NOLINT(*-int-to-ptr) */
        return;
    }
    const struct view view = view_of(marker);
    struct gca_mark_entry *top = ensure_room(&view, marker->stack.top);
    unsigned mode = mode_of(marker);

    if (mode & TIMED && marker->source)
        note_target(&view, marker->source, (uintptr_t)pointer, mode);
    marker->stack.top = mode ? mark_word(&view, top, (uintptr_t)pointer, mode)
                             : mark_word(&view, top, (uintptr_t)pointer, 0);
}

/* Stacks and static data contain AddressSanitizer's red zones, and words that running threads
 * write. Reading those is intended here, so the sanitizers are off. */
__attribute__((no_sanitize("address", "thread"))) void
gca_mark_ambiguous(struct gca_marker *marker, const void *start, const void *end)
{
    const struct gca_arena *arena = marker->table->arena;
    uint64_t base = (uintptr_t)arena->base, bytes = arena->frontier * GCA_FRAME;
    const struct gca_tagging tagging = marker->marking->tagging;
    const char *at = (const char *)start + -(uintptr_t)start % GCA_WORD;

    for (; (uintptr_t)at + GCA_WORD <= (uintptr_t)end; at += GCA_WORD) {
        const char *word = *(const volatile gca_slot *)(const void *)at;

        if ((uintptr_t)word - base < bytes)
            gca_mark_pointer(marker, word);
        if (tagging.address_mask && (uintptr_t)gca_untag(&tagging, word) - base < bytes)
            gca_mark_pointer(marker, gca_untag(&tagging, word));
    }
}

void gca_mark_from_part(struct gca_marker *marker, char *cell, char *from, char *to)
{
    const struct view view = view_of(marker);

    marker->scanned_bytes += (uint64_t)(to - from);
    if (gca_kind_is_defined(view.blocks[(uint64_t)(cell - view.base) >> GCA_FRAME_SHIFT].kind)) {
        scan_defined(marker, cell);
        return;
    }
    for (char *next; from < to; from = next) {
        next = from + min_u64((uint64_t)(to - from), CHUNK_BYTES);
        marker->stack.top =
            scan_part(&view, ensure_room(&view, marker->stack.top), cell, from, next);
    }
}

static size_t mapping_bytes(void)
{
    return GCA_MARKERS_MAX *
           (sizeof(struct gca_marker) + GCA_MARK_STACK_ENTRIES * sizeof(struct gca_mark_entry));
}

bool gca_marking_open(struct gca_marking *marking, struct gca_cards *cards,
                      const struct gca_layout *layouts, bool precise)
{
    const struct gca_block_table *table = cards->table;

    marking->cards = cards;
    marking->layouts = layouts;
    marking->immediate_bits = precise ? GCA_WORD - 1 : 0;
    marking->ephemerons.table = table;
    if (!(marking->markers = gca_map_table(mapping_bytes())))
        return false;

    struct gca_mark_entry *stack = (void *)(marking->markers + GCA_MARKERS_MAX);
    for (unsigned i = 0; i < GCA_MARKERS_MAX; i++, stack += GCA_MARK_STACK_ENTRIES)
        marking->markers[i] = (struct gca_marker){marking, table, {stack, stack}};
    return gca_mark_queue_open(&marking->queue, table);
}

void gca_marking_close(struct gca_marking *marking)
{
    gca_mark_queue_close(&marking->queue);
    if (marking->markers)
        munmap(marking->markers, mapping_bytes());
}

void gca_marking_abandon(struct gca_marking *marking)
{
    struct gca_mark_stack *stack = &marking->markers->stack;

    do
        stack->top = stack->bottom;
    while (gca_mark_queue_take(&marking->queue, stack));
    gca_pending_discard(&marking->ephemerons);
}

/* The marker threads' stacks are checked in marker_threads.c. */
void gca_marking_check(const struct gca_marking *marking)
{
    GCA_CHECK(gca_mark_stack_depth(&marking->markers->stack) == 0);
    GCA_CHECK(gca_mark_queue_is_empty(&marking->queue));
    GCA_CHECK(!marking->markers->parallel);
    GCA_CHECK(!marking->ephemerons.waiting && !marking->ephemerons.ready);
    GCA_CHECK(!marking->ephemerons.buckets);
}

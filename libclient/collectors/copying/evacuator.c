/* Copies or marks all that a set of slots can reach. trace.h tells the design. */
#include "collectors/copying/evacuator.h"

#include <string.h>

#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)
#define HOT static inline __attribute__((always_inline))

/* Slots gathered before they are followed, so that their objects load side by side. */
#define BATCH 32

/* The loop's copy of what it needs, which no store to an object can be thought to change. */
struct view {
    struct gca_evacuator *trace;
    char *base;
    uint64_t count;
    const uint32_t *order;
    struct gca_frame *frames;
    const struct gca_layout *layouts;
    const struct gca_gray *end;
    uint32_t raise; /* added to a source's order */
};

static struct view view_of(struct gca_evacuator *trace)
{
    const struct gca_arena *arena = trace->arena;

    return (struct view){trace,
                         arena->base,
                         arena->count,
                         arena->order,
                         arena->frames,
                         trace->heap->types.layouts,
                         trace->heap->gray_stack + GCA_GRAY_MAX,
                         trace->evacuation->notes_all};
}

static __attribute__((noinline)) void remember(struct gca_evacuator *trace, gca_slot *slot)
{
    if (trace->evacuation->note_pointer)
        trace->evacuation->note_pointer(trace->heap->collector, slot, trace->reviving);
    else
        gca_remember(trace->heap, slot, gca_frame_of(trace->arena, *slot)->space);
}

HOT struct gca_gray *examine(const struct view *view, struct gca_gray *top, gca_slot *slot,
                             uint32_t order)
{
    char *value = *slot;
    uint64_t offset = (uintptr_t)value - (uintptr_t)view->base;
    /* Rotating puts an immediate's low bits on top, so one comparison rules out both. */
    uint64_t frame = (offset >> 3 | offset << 61) >> (GCA_FRAME_SHIFT - 3);

    if (frame >= view->count)
        return top;
    uint32_t target_order = view->order[frame];
    if (target_order <= GCA_ORDER_STAYING) {
        __builtin_prefetch(value - GCA_WORD, 1);
        *top++ = (struct gca_gray){slot, order};
    } else if (unlikely(target_order < order)) {
        remember(view->trace, slot);
    }
    return top;
}

static void make_gray(struct gca_evacuator *trace, char *object)
{
    struct gca_frame *frame = gca_frame_of(trace->arena, object);
    uint16_t offset = (uint16_t)((uintptr_t)object % GCA_FRAME);

    *gca_header(object) |= GCA_GRAY;
    if (!frame->gray_from) {
        frame->next_gray = trace->gray_frames;
        trace->gray_frames = gca_frame_index(trace->arena, object);
    }
    if (!frame->gray_from || offset < frame->gray_from)
        frame->gray_from = offset;
}

/* Last field first, here as for a map, so that the first is followed first. */
static struct gca_gray *examine_listed(struct gca_evacuator *trace, struct gca_gray *top,
                                       char *object, uint32_t order)
{
    const struct view view = view_of(trace);
    uint64_t header = *gca_header(object);
    const struct gca_layout *layout = gca_layout_in(trace->heap->types.layouts, header);
    const struct gca_field *element_fields = layout->fields + layout->field_count;
    size_t stride = layout->type.element_bytes, count = layout->element_field_count;

    if (layout->shape == GCA_SHAPE_EPHEMERON && gca_ephemeron_await(trace, (void *)object))
        return top;
    char *first = gca_elements(object, layout);
    for (char *element = first + (count ? header >> 32 : 0) * stride; element != first;) {
        element -= stride;
        for (size_t i = count; i--;)
            top = examine(&view, top, gca_slot_at(element, element_fields[i].offset), order);
    }
    for (size_t i = layout->field_count; i--;)
        top = examine(&view, top, gca_slot_at(object, layout->fields[i].offset), order);
    return top;
}

void gca_evacuator_close_frame(struct gca_evacuator *trace)
{
    uint64_t bytes = (uintptr_t)trace->cursor - (uintptr_t)trace->start;

    if (!trace->cursor)
        return;
    *gca_header(trace->cursor + GCA_WORD) = 0;
    trace->to->object_bytes += bytes;
    trace->to->fill = trace->cursor;
    trace->stats.copied_bytes += bytes;
    trace->stats.survived_bytes += bytes;
    trace->start = trace->cursor = trace->limit = NULL;
}

static void copy_from(struct gca_evacuator *trace, struct gca_space *space, char *cursor)
{
    trace->to = space;
    trace->start = trace->cursor = cursor;
    trace->limit = cursor - (uintptr_t)cursor % GCA_FRAME + GCA_FRAME_ROOM;
}

/* First the frame that the last collection left partly filled, then new ones while they last. */
static bool open_frame(struct gca_evacuator *trace)
{
    struct gca_collector *collector = trace->heap->collector;

    if (!trace->to) {
        trace->to = trace->evacuation->destination(collector, 0);
        if (trace->to->fill) {
            copy_from(trace, trace->to, trace->to->fill);
            return true;
        }
    }
    uint32_t frame = trace->spare_frames ? gca_arena_take(trace->arena, 1) : GCA_NO_FRAME;
    if (frame == GCA_NO_FRAME)
        return false;
    trace->spare_frames--;
    trace->stats.surviving_frames++;
    gca_evacuator_close_frame(trace);

    struct gca_space *space = trace->evacuation->destination(collector, 1);
    gca_space_claim(trace->arena, space, frame);
    gca_space_list(trace->arena, frame);
    copy_from(trace, space, gca_frame_start(trace->arena, frame));
    return true;
}

/* Clears whatever keeps the loop from copying or marking an object. */
static __attribute__((noinline)) void prepare(struct gca_evacuator *trace, char *object)
{
    uint32_t index = gca_frame_index(trace->arena, object);
    struct gca_frame *frame = &trace->arena->frames[index];

    if (gca_is_awaited(*gca_header(object))) {
        gca_ephemerons_wake(trace, object);
    } else if (trace->arena->order[index] == GCA_ORDER_MOVING) {
        frame->deserted = !open_frame(trace);
        if (frame->deserted)
            trace->arena->order[index] = GCA_ORDER_STAYING;
    } else {
        const struct gca_evacuation *evacuation = trace->evacuation;
        struct gca_collector *collector = trace->heap->collector;
        struct gca_space *home =
            evacuation->home ? evacuation->home(collector, frame->space) : NULL;
        uint32_t span = gca_frame_span(frame);

        frame->kept = true;
        trace->stats.surviving_frames += span;
        gca_space_claim(trace->arena, home ? home : evacuation->destination(collector, span),
                        index);
    }
}

/* May overrun both by a word, which the end of every frame leaves room for. */
HOT void copy_words(char *to, const char *from, uint64_t bytes)
{
    if (unlikely(bytes > 256)) {
        memcpy(to, from, bytes);
        return;
    }
    for (uint64_t done = 0; done < bytes; done += 16)
        memcpy(to + done, from + done, 16);
}

HOT struct gca_gray *scan(const struct view *view, struct gca_gray *top, char *object,
                          const struct gca_layout *layout, uint64_t bytes, uint32_t order)
{
    uint64_t map = layout->map;

    if (layout->shape == GCA_SHAPE_MAPPED && !map)
        return top;
    if (unlikely(bytes / GCA_WORD > (uint64_t)(view->end - top))) {
        make_gray(view->trace, object);
        return top;
    }
    if (layout->shape != GCA_SHAPE_MAPPED)
        return examine_listed(view->trace, top, object, order);
    do {
        unsigned word = 63 ^ (unsigned)__builtin_clzll(map);

        top = examine(view, top, gca_slot_at(object, word * GCA_WORD), order);
        map ^= UINT64_C(1) << word;
    } while (map);
    return top;
}

/* Where the next copy goes. */
struct pen {
    char *cursor, *limit;
    uint32_t order;
};

static struct pen pen_of(const struct gca_evacuator *trace)
{
    return (struct pen){trace->cursor, trace->limit, trace->to ? trace->to->order : 0};
}

HOT void remember_if_sooner(struct gca_evacuator *trace, struct gca_gray gray, uint32_t order)
{
    if (unlikely(order < gray.order))
        remember(trace, gray.slot);
}

/* Copies or marks a slot's object, unless that is done, and pushes the slots that it leads on to.
 */
HOT struct gca_gray *follow(const struct view *view, struct pen *pen, struct gca_gray *top,
                            struct gca_gray gray)
{
    struct gca_evacuator *trace = view->trace;
    char *object = *gray.slot;
    uint64_t header = *gca_header(object);
    uint64_t index = (uint64_t)(object - view->base) >> GCA_FRAME_SHIFT;
    struct gca_frame *frame = &view->frames[index];
    uint32_t order = view->order[index];

    if (gca_is_forwarded(header)) {
        *gray.slot = view->base + header;
        remember_if_sooner(trace, gray, view->order[header >> GCA_FRAME_SHIFT]);
        return top;
    }
    /* Marked already; or a copy, if the slot was listed twice. */
    if (order != GCA_ORDER_MOVING && header & GCA_WHOLE &&
        (order > GCA_ORDER_STAYING || (header & GCA_PARITY) != frame->parity)) {
        remember_if_sooner(trace, gray, frame->space->order);
        return top;
    }

    const struct gca_layout *layout = gca_layout_in(view->layouts, header);
    uint64_t bytes = likely(header & GCA_WHOLE) ? gca_object_bytes(&layout->type, header >> 32) : 0;
    if (likely(bytes && order == GCA_ORDER_MOVING &&
               bytes <= (uintptr_t)pen->limit - (uintptr_t)pen->cursor)) {
        char *copy = pen->cursor + GCA_WORD;

        copy_words(copy, object, bytes - GCA_WORD);
        *gca_header(copy) = header & ~GCA_PARITY;
        *gca_header(object) = (uint64_t)(copy - view->base);
        *gray.slot = object = copy;
        pen->cursor += bytes;
        order = pen->order;
    } else if (bytes && order == GCA_ORDER_STAYING && frame->kept) {
        *gca_header(object) = header ^ GCA_PARITY;
        frame->marked_bytes = (uint16_t)(frame->marked_bytes + bytes);
        order = frame->space->order;
    } else {
        trace->cursor = pen->cursor;
        prepare(trace, object);
        *pen = pen_of(trace);
        *top = gray;
        return top + 1;
    }
    remember_if_sooner(trace, gray, order);
    return scan(view, top, object, layout, bytes, order + view->raise);
}

static void drain(struct gca_evacuator *trace)
{
    const struct view view = view_of(trace);
    struct gca_gray *bottom = trace->heap->gray_stack, *top = trace->top;
    struct pen pen = pen_of(trace);

    while (top != bottom) {
        top--;
        top = follow(&view, &pen, top, *top);
    }
    trace->cursor = pen.cursor;
    trace->top = top;
}

void gca_evacuator_slot(struct gca_evacuator *trace, gca_slot *slot, uint32_t order)
{
    const struct view view = view_of(trace);

    trace->top = examine(&view, trace->top, slot, order);
    if (trace->top - trace->heap->gray_stack >= BATCH)
        drain(trace);
}

static uint32_t source_order(const struct gca_evacuator *trace, const void *survivor)
{
    return gca_frame_of(trace->arena, survivor)->space->order + trace->evacuation->notes_all;
}

/* For an object of any size. */
static void scan_in_batches(struct gca_evacuator *trace, char *object)
{
    uint64_t header = *gca_header(object);
    const struct gca_layout *layout = gca_layout_in(trace->heap->types.layouts, header);
    const struct gca_field *element_fields = layout->fields + layout->field_count;
    uint32_t order = source_order(trace, object);
    char *element = gca_elements(object, layout);

    if (layout->shape == GCA_SHAPE_EPHEMERON && gca_ephemeron_await(trace, (void *)object))
        return;
    for (size_t i = 0; i < layout->field_count; i++)
        gca_evacuator_slot(trace, gca_slot_at(object, layout->fields[i].offset), order);
    for (uint64_t left = layout->element_field_count ? header >> 32 : 0; left--;
         element += layout->type.element_bytes)
        for (size_t i = 0; i < layout->element_field_count; i++)
            gca_evacuator_slot(trace, gca_slot_at(element, element_fields[i].offset), order);
}

uint64_t gca_evacuator_true_header(const struct gca_evacuator *trace, char *object)
{
    uint64_t header = *gca_header(object);

    if (gca_is_forwarded(header))
        return *gca_header(trace->arena->base + header);
    while (gca_is_awaited(header))
        header = gca_ephemeron_at(trace, header)->link;
    return header;
}

static void scan_gray_frame(struct gca_evacuator *trace)
{
    struct gca_frame *frame = &trace->arena->frames[trace->gray_frames];
    char *object = gca_frame_start(trace->arena, trace->gray_frames) + frame->gray_from;

    trace->gray_frames = frame->next_gray;
    frame->gray_from = 0;
    do {
        uint64_t header = gca_evacuator_true_header(trace, object);

        if (*gca_header(object) & GCA_GRAY) {
            *gca_header(object) &= ~GCA_GRAY;
            scan_in_batches(trace, object);
        }
        object += gca_object_bytes(&gca_layout_in(trace->heap->types.layouts, header)->type,
                                   header >> 32);
    } while (!frame->run && object - GCA_WORD != trace->cursor && *gca_header(object));
}

void gca_evacuator_finish(struct gca_evacuator *trace)
{
    for (;;) {
        drain(trace);

        struct gca_ephemeron *ephemeron = gca_ephemeron_next_ready(trace);
        if (ephemeron) {
            uint32_t order = source_order(trace, ephemeron);

            gca_evacuator_slot(trace, &ephemeron->key, order);
            gca_evacuator_slot(trace, &ephemeron->value, order);
        } else if (trace->gray_frames != GCA_NO_FRAME) {
            scan_gray_frame(trace);
        } else {
            return;
        }
    }
}

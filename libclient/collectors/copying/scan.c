/* The evacuator's inner loop. scan.h describes the traversal. */
#include "collectors/copying/scan.h"

#include "collectors/copying/ephemerons.h"

#include <string.h>

#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)
#define HOT static inline __attribute__((always_inline))

/* This many roots are pushed before any is followed, so that their prefetches overlap. */
#define BATCH 32

/* Above this size, a call of memcpy is faster than the inline loop. */
#define INLINE_COPY_MAX 256

/*
 * Local copies of what the loop reads. The compiler can keep these in registers, whereas it must
 * assume that any store to an object changes the originals.
 */
struct locals {
    struct gca_evacuator *evacuator;
    char *base;
    uint64_t count;
    const uint32_t *order;
    struct gca_frame *frames;
    const struct gca_layout *layouts;
    const struct gca_gray *end;
    uint32_t order_bias; /* added to a source's order; 1 with notes_same_order */
};

static struct locals locals_of(struct gca_evacuator *evacuator)
{
    const struct gca_arena *arena = evacuator->arena;

    return (struct locals){evacuator,
                           arena->base,
                           arena->count,
                           arena->order,
                           arena->frames,
                           evacuator->heap->types.layouts,
                           evacuator->stack + GCA_GRAY_MAX,
                           evacuator->evacuation->notes_same_order};
}

static __attribute__((noinline)) void remember(struct gca_evacuator *evacuator, gca_slot *slot)
{
    if (evacuator->evacuation->note_pointer)
        evacuator->evacuation->note_pointer(evacuator->heap->collector, slot, evacuator->reviving);
    else
        gca_remember(evacuator->remsets, slot, gca_frame_of(evacuator->arena, *slot)->space);
}

/* Pushes a slot if it points to a condemned object. Otherwise remembers it, if need be. */
HOT struct gca_gray *push_if_condemned(const struct locals *locals, struct gca_gray *top,
                                       gca_slot *slot, uint32_t order)
{
    char *value = *slot;
    uint64_t offset = (uintptr_t)value - (uintptr_t)locals->base;
    /* Rotation moves an immediate's low bits to the top, so the range test rejects it too. */
    uint64_t frame = (offset >> 3 | offset << 61) >> (GCA_FRAME_SHIFT - 3);

    if (frame >= locals->count)
        return top;
    uint32_t target_order = locals->order[frame];
    if (target_order <= GCA_ORDER_STAYING) {
        __builtin_prefetch(value - GCA_WORD, 1);
        *top++ = (struct gca_gray){slot, order};
    } else if (unlikely(target_order < order)) {
        remember(locals->evacuator, slot);
    }
    return top;
}

/* The stack has no room for the object's slots, so scan_gray_frame will scan it later. */
static void flag_overflow(struct gca_evacuator *evacuator, char *object)
{
    struct gca_frame *frame = gca_frame_of(evacuator->arena, object);
    uint16_t offset = (uint16_t)((uintptr_t)object % GCA_FRAME);

    *gca_header(object) |= GCA_GRAY;
    if (!frame->gray_from) {
        frame->next_gray = evacuator->gray_frames;
        evacuator->gray_frames = gca_frame_index(evacuator->arena, object);
    }
    if (!frame->gray_from || offset < frame->gray_from)
        frame->gray_from = offset;
}

/* Pushes the last field first, as scan_object does, so that the first is followed first. */
static struct gca_gray *scan_listed(struct gca_evacuator *evacuator, struct gca_gray *top,
                                    char *object, uint32_t order)
{
    const struct locals locals = locals_of(evacuator);
    uint64_t header = *gca_header(object);
    const struct gca_layout *layout = gca_layout_in(evacuator->heap->types.layouts, header);
    const struct gca_field *element_fields = layout->fields + layout->field_count;
    size_t stride = layout->type.element_bytes, count = layout->element_field_count;

    if (layout->shape == GCA_SHAPE_EPHEMERON && gca_ephemeron_await(evacuator, (void *)object))
        return top;
    char *first = gca_elements(object, layout);
    for (char *element = first + (count ? header >> 32 : 0) * stride; element != first;) {
        element -= stride;
        for (size_t i = count; i--;)
            top = push_if_condemned(&locals, top, gca_slot_at(element, element_fields[i].offset),
                                    order);
    }
    for (size_t i = layout->field_count; i--;)
        top = push_if_condemned(&locals, top, gca_slot_at(object, layout->fields[i].offset), order);
    return top;
}

void gca_scan_close_frame(struct gca_evacuator *evacuator)
{
    uint64_t bytes = (uintptr_t)evacuator->cursor - (uintptr_t)evacuator->start;

    if (!evacuator->cursor)
        return;
    *gca_header(evacuator->cursor + GCA_WORD) = 0;
    evacuator->to->object_bytes += bytes;
    evacuator->to->copy_cursor = evacuator->cursor;
    evacuator->stats.copied_bytes += bytes;
    evacuator->stats.survived_bytes += bytes;
    evacuator->start = evacuator->cursor = evacuator->limit = NULL;
}

static void start_copying_at(struct gca_evacuator *evacuator, struct gca_space *space, char *cursor)
{
    evacuator->to = space;
    evacuator->start = evacuator->cursor = cursor;
    evacuator->limit = cursor - (uintptr_t)cursor % GCA_FRAME + GCA_FRAME_ROOM;
}

/*
 * Finds a frame to copy into: first the one that the last collection left partly filled, and then
 * new ones. Returns false if the budget or the arena has no more.
 */
static bool open_frame(struct gca_evacuator *evacuator)
{
    struct gca_collector *collector = evacuator->heap->collector;

    if (!evacuator->to) {
        evacuator->to = evacuator->evacuation->destination(collector, 0);
        if (evacuator->to->copy_cursor) {
            start_copying_at(evacuator, evacuator->to, evacuator->to->copy_cursor);
            return true;
        }
    }
    uint32_t frame = evacuator->spare_frames ? gca_arena_take(evacuator->arena, 1) : GCA_NO_FRAME;
    if (frame == GCA_NO_FRAME)
        return false;
    evacuator->spare_frames--;
    evacuator->stats.surviving_frames++;
    gca_scan_close_frame(evacuator);

    struct gca_space *space = evacuator->evacuation->destination(collector, 1);
    gca_space_claim(evacuator->arena, space, frame);
    gca_space_list(evacuator->arena, frame);
    start_copying_at(evacuator, space, gca_frame_start(evacuator->arena, frame));
    return true;
}

/*
 * Removes one obstacle to copying or marking an object; the loop then tries the slot again. Either
 * ephemerons have displaced the header, or the destination frame is full, or this is the first
 * survivor in a frame that stays.
 */
static __attribute__((noinline)) void handle_slow_case(struct gca_evacuator *evacuator,
                                                       char *object)
{
    uint32_t index = gca_frame_index(evacuator->arena, object);
    struct gca_frame *frame = &evacuator->arena->frames[index];

    if (gca_is_awaited(*gca_header(object))) {
        gca_ephemerons_wake(evacuator, object);
    } else if (evacuator->arena->order[index] == GCA_ORDER_MOVING) {
        frame->partly_evacuated = !open_frame(evacuator);
        if (frame->partly_evacuated)
            evacuator->arena->order[index] = GCA_ORDER_STAYING;
    } else {
        const struct gca_evacuation *evacuation = evacuator->evacuation;
        struct gca_collector *collector = evacuator->heap->collector;
        struct gca_space *new_space =
            evacuation->home ? evacuation->home(collector, frame->space) : NULL;
        uint32_t span = gca_frame_span(frame);

        frame->retained = true;
        evacuator->stats.surviving_frames += span;
        gca_space_claim(evacuator->arena,
                        new_space ? new_space : evacuation->destination(collector, span), index);
    }
}

/* May overrun source and destination by one word, which every frame leaves free at its end. */
HOT void copy_words(char *to, const char *from, uint64_t bytes)
{
    if (unlikely(bytes > INLINE_COPY_MAX)) {
        memcpy(to, from, bytes);
        return;
    }
    for (uint64_t done = 0; done < bytes; done += 16)
        memcpy(to + done, from + done, 16);
}

/* Pushes the slots of an object that has just been copied or marked. */
HOT struct gca_gray *scan_object(const struct locals *locals, struct gca_gray *top, char *object,
                                 const struct gca_layout *layout, uint64_t bytes, uint32_t order)
{
    uint64_t map = layout->map;

    if (layout->shape == GCA_SHAPE_MAPPED && !map)
        return top;
    if (unlikely(bytes / GCA_WORD > (uint64_t)(locals->end - top))) {
        flag_overflow(locals->evacuator, object);
        return top;
    }
    if (layout->shape != GCA_SHAPE_MAPPED)
        return scan_listed(locals->evacuator, top, object, order);
    do {
        unsigned word = 63 ^ (unsigned)__builtin_clzll(map);

        top = push_if_condemned(locals, top, gca_slot_at(object, word * GCA_WORD), order);
        map ^= UINT64_C(1) << word;
    } while (map);
    return top;
}

/* Where the next copy goes, and the order of that space. Local, for the same reason as above. */
struct copier {
    char *cursor, *limit;
    uint32_t order;
};

static struct copier copier_of(const struct gca_evacuator *evacuator)
{
    return (struct copier){evacuator->cursor, evacuator->limit,
                           evacuator->to ? evacuator->to->order : 0};
}

HOT void remember_if_sooner(struct gca_evacuator *evacuator, struct gca_gray gray, uint32_t order)
{
    if (unlikely(order < gray.order))
        remember(evacuator, gray.slot);
}

/* Copies or marks a slot's object, unless that is done, and pushes that object's own slots. */
HOT struct gca_gray *evacuate_referent(const struct locals *locals, struct copier *copier,
                                       struct gca_gray *top, struct gca_gray gray)
{
    struct gca_evacuator *evacuator = locals->evacuator;
    char *object = *gray.slot;
    uint64_t header = *gca_header(object);
    uint64_t index = (uint64_t)(object - locals->base) >> GCA_FRAME_SHIFT;
    struct gca_frame *frame = &locals->frames[index];
    uint32_t order = locals->order[index];

    if (gca_is_forwarded(header)) {
        *gray.slot = locals->base + header;
        remember_if_sooner(evacuator, gray, locals->order[header >> GCA_FRAME_SHIFT]);
        return top;
    }
    /* The object is marked already; or it is a copy, because the slot was pushed twice. */
    if (order != GCA_ORDER_MOVING && header & GCA_INTACT &&
        (order > GCA_ORDER_STAYING || (header & GCA_PARITY) != frame->parity)) {
        remember_if_sooner(evacuator, gray, frame->space->order);
        return top;
    }

    const struct gca_layout *layout = gca_layout_in(locals->layouts, header);
    uint64_t bytes =
        likely(header & GCA_INTACT) ? gca_object_bytes(&layout->type, header >> 32) : 0;
    if (likely(bytes && order == GCA_ORDER_MOVING &&
               bytes <= (uintptr_t)copier->limit - (uintptr_t)copier->cursor)) {
        char *copy = copier->cursor + GCA_WORD;

        copy_words(copy, object, bytes - GCA_WORD);
        *gca_header(copy) = header & ~GCA_PARITY;
        *gca_header(object) = (uint64_t)(copy - locals->base);
        *gray.slot = object = copy;
        copier->cursor += bytes;
        order = copier->order;
    } else if (bytes && order == GCA_ORDER_STAYING && frame->retained) {
        *gca_header(object) = header ^ GCA_PARITY;
        frame->marked_bytes = (uint16_t)(frame->marked_bytes + bytes);
        order = frame->space->order;
    } else {
        evacuator->cursor = copier->cursor;
        handle_slow_case(evacuator, object);
        *copier = copier_of(evacuator);
        *top = gray;
        return top + 1;
    }
    remember_if_sooner(evacuator, gray, order);
    return scan_object(locals, top, object, layout, bytes, order + locals->order_bias);
}

static void drain(struct gca_evacuator *evacuator)
{
    const struct locals locals = locals_of(evacuator);
    struct gca_gray *bottom = evacuator->stack, *top = evacuator->top;
    struct copier copier = copier_of(evacuator);

    while (top != bottom) {
        top--;
        top = evacuate_referent(&locals, &copier, top, *top);
    }
    evacuator->cursor = copier.cursor;
    evacuator->top = top;
}

void gca_scan_slot(struct gca_evacuator *evacuator, gca_slot *slot, uint32_t order)
{
    const struct locals locals = locals_of(evacuator);

    evacuator->top = push_if_condemned(&locals, evacuator->top, slot, order);
    if (evacuator->top - evacuator->stack >= BATCH)
        drain(evacuator);
}

static uint32_t source_order(const struct gca_evacuator *evacuator, const void *survivor)
{
    return gca_frame_of(evacuator->arena, survivor)->space->order +
           evacuator->evacuation->notes_same_order;
}

/* Scans an object of any size, draining the stack as it goes. */
static void scan_in_batches(struct gca_evacuator *evacuator, char *object)
{
    uint64_t header = *gca_header(object);
    const struct gca_layout *layout = gca_layout_in(evacuator->heap->types.layouts, header);
    const struct gca_field *element_fields = layout->fields + layout->field_count;
    uint32_t order = source_order(evacuator, object);
    char *element = gca_elements(object, layout);

    if (layout->shape == GCA_SHAPE_EPHEMERON && gca_ephemeron_await(evacuator, (void *)object))
        return;
    for (size_t i = 0; i < layout->field_count; i++)
        gca_scan_slot(evacuator, gca_slot_at(object, layout->fields[i].offset), order);
    for (uint64_t left = layout->element_field_count ? header >> 32 : 0; left--;
         element += layout->type.element_bytes)
        for (size_t i = 0; i < layout->element_field_count; i++)
            gca_scan_slot(evacuator, gca_slot_at(element, element_fields[i].offset), order);
}

static void scan_gray_frame(struct gca_evacuator *evacuator)
{
    struct gca_frame *frame = &evacuator->arena->frames[evacuator->gray_frames];
    char *object = gca_frame_start(evacuator->arena, evacuator->gray_frames) + frame->gray_from;

    evacuator->gray_frames = frame->next_gray;
    frame->gray_from = 0;
    do {
        uint64_t header = gca_evacuator_original_header(evacuator, object);

        if (*gca_header(object) & GCA_GRAY) {
            *gca_header(object) &= ~GCA_GRAY;
            scan_in_batches(evacuator, object);
        }
        object += gca_object_bytes(&gca_layout_in(evacuator->heap->types.layouts, header)->type,
                                   header >> 32);
    } while (!frame->run && object - GCA_WORD != evacuator->cursor && *gca_header(object));
}

void gca_scan_finish(struct gca_evacuator *evacuator)
{
    for (;;) {
        drain(evacuator);

        struct gca_ephemeron *ephemeron = gca_ephemeron_next_ready(evacuator);
        if (ephemeron) {
            uint32_t order = source_order(evacuator, ephemeron);

            gca_scan_slot(evacuator, &ephemeron->key, order);
            gca_scan_slot(evacuator, &ephemeron->value, order);
        } else if (evacuator->gray_frames != GCA_NO_FRAME) {
            scan_gray_frame(evacuator);
        } else {
            return;
        }
    }
}

/* The general case of copying or marking an object: keys, hashes, large objects, and no room. */
#include "collectors/copying/survivor.h"

#include "collectors/copying/ephemerons.h"
#include "heap/hash.h"

void gca_retain_frame(struct gca_evacuator *evacuator, uint32_t index)
{
    const struct gca_evacuation *evacuation = evacuator->evacuation;
    struct gca_collector *collector = evacuator->heap->collector;
    struct gca_frame *frame = &evacuator->arena->frames[index];

    if (__atomic_load_n(&frame->retained, __ATOMIC_ACQUIRE))
        return;
    EVACUATOR_LOCKED(evacuator);
    if (frame->retained)
        return;
    struct gca_space *home = evacuation->home ? evacuation->home(collector, frame->space) : NULL;
    uint32_t span = gca_frame_span(frame);

    evacuator->stats.surviving_frames += span;
    gca_space_claim(evacuator->arena, home ? home : evacuation->destination(collector, span),
                    index);
    __atomic_store_n(&frame->retained, true, __ATOMIC_RELEASE);
}

/* Of a large object, only the header is marked. */
static bool mark(struct gca_evacuator *evacuator, char *object, uint64_t header)
{
    struct gca_arena *arena = evacuator->arena;
    uint64_t bytes = gca_frame_of(arena, object)->run
                         ? GCA_WORD
                         : gca_size_of(evacuator->heap->types.layouts, header);

    gca_retain_frame(evacuator, gca_frame_index(arena, object));
    return gca_cover(arena->maps, gca_offset_of(arena, object) / GCA_WORD - 1, bytes / GCA_WORD,
                     evacuator->parallel);
}

/* Returns the copy; or NULL if the header has changed, maybe to say that the object stays. */
static char *try_to_copy(struct gca_worker *worker, char *object, uint64_t header)
{
    struct gca_evacuator *evacuator = worker->workers->evacuator;
    const struct gca_layout *layouts = evacuator->heap->types.layouts;
    uint64_t new_header = header & GCA_HASHED ? header | GCA_HASH_STORED : header;
    uint64_t bytes = gca_size_of(layouts, new_header);
    struct gca_copy_buffer *buffer = gca_find_room(evacuator, &worker->buffers, bytes);

    if (!buffer) {
        gca_replace_header(object, header, header | GCA_STAYS, evacuator->parallel);
        return NULL;
    }
    char *copy = buffer->cursor + GCA_WORD;
    *gca_header(copy) = new_header;
    gca_copy_words(copy, object, gca_size_of(layouts, header) - GCA_WORD);
    if (new_header != header)
        *gca_stored_hash(layouts, copy, new_header) = gca_address_hash(evacuator->arena, object);
    if (!gca_replace_header(object, header, gca_offset_of(evacuator->arena, copy),
                            evacuator->parallel))
        return NULL;
    buffer->cursor += bytes;
    return copy;
}

char *gca_reach(struct gca_worker *worker, char *object, bool *first)
{
    struct gca_evacuator *evacuator = worker->workers->evacuator;
    bool moving =
        evacuator->arena->order[gca_frame_index(evacuator->arena, object)] == GCA_ORDER_MOVING;

    for (;;) {
        uint64_t header = __atomic_load_n(gca_header(object), __ATOMIC_ACQUIRE);
        char *copy;

        if (gca_is_forwarded(header)) {
            *first = false;
            return evacuator->arena->base + header;
        }
        if (gca_is_awaited(header)) {
            gca_ephemerons_wake(evacuator, object);
        } else if (!moving || header & GCA_STAYS) {
            *first = mark(evacuator, object, header);
            return object;
        } else if ((copy = try_to_copy(worker, object, header))) {
            *first = true;
            return copy;
        }
    }
}

/* Where one worker puts its copies. holes.h refills these. */
#pragma once

#include "heap/space.h"

/* A hole that one tracer is filling. All zeros is a closed buffer. */
struct gca_copy_buffer {
    char *cursor, *limit;
    char *start;           /* where the cursor was at first */
    uint64_t filled_bytes; /* in the earlier holes of this frame */
    bool in_new_frame;
};

/* One for each size class. Objects of every class go in the first if they fit. */
struct gca_copy_buffers {
    struct gca_copy_buffer of_class[GCA_HOLE_CLASSES];
    uint64_t copied_bytes;  /* into holes that are closed */
    uint64_t refused_bytes; /* if not 0, no room is left for objects of this size or more */
};

static inline uint64_t gca_room_in(const struct gca_copy_buffer *buffer)
{
    return (uintptr_t)buffer->limit - (uintptr_t)buffer->cursor;
}

/* Chooses the frames that a collection in place evacuates, to turn holes into free frames. */
#pragma once

#include "heap/space.h"

/* All zeros moves nothing. */
struct gca_compaction {
    uint64_t sparse_bytes; /* frames with fewer live bytes move */
    uint64_t room_bytes;   /* and slightly denser ones, while their live bytes fit in this */
};

/*
 * Plans to free `wanted_bytes`, or as much as copying into `room_bytes` can, from frames with fewer
 * than `most_bytes` live. Returns the gain in bytes; if that is 0, `plan` may be unchanged.
 */
uint64_t gca_compaction_plan(struct gca_compaction *plan, const struct gca_arena *arena,
                             const struct gca_space *space, uint64_t most_bytes,
                             uint64_t wanted_bytes, uint64_t room_bytes);

/* Ask once for each mapped frame. */
bool gca_compaction_moves(struct gca_compaction *plan, const struct gca_frame *frame);

/* Chooses the frames that a collection in place evacuates, to turn holes into free frames. */
#pragma once

#include "heap/space.h"

/*
 * Returns a bound such that evacuating the space's frames with fewer live bytes frees `wanted_bytes`,
 * or as much as a copy into `room_bytes` can. It is at most `most_bytes`, and 0 if nothing is gained.
 */
uint64_t gca_compaction_bound(const struct gca_arena *arena, const struct gca_space *space,
                              uint64_t most_bytes, uint64_t wanted_bytes, uint64_t room_bytes);

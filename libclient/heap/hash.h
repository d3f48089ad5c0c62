/* Identity hashes, for the collectors that move objects. object.h describes the header's bits. */
#pragma once

#include "heap/arena.h"

/*
 * The hash of an object that has not moved since it was first hashed. A nursery reuses its
 * addresses, so the frame's serial number goes in too. The mixing is that of SplitMix64.
 */
static inline uint64_t gca_address_hash(const struct gca_arena *arena, const char *object)
{
    uint64_t hash = (uintptr_t)object % GCA_FRAME | (uint64_t)gca_frame_of(arena, object)->serial
                                                        << GCA_FRAME_SHIFT;

    hash = (hash ^ hash >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    hash = (hash ^ hash >> 27) * UINT64_C(0x94d049bb133111eb);
    return hash ^ hash >> 31;
}

/* Where an object with GCA_HASH_STORED has its hash. */
static inline uint64_t *gca_stored_hash(const struct gca_layout *layouts, char *object,
                                        uint64_t header)
{
    uint64_t bytes = gca_object_bytes(&gca_layout_in(layouts, header)->type, header >> 32);

    return gca_header(object + bytes);
}

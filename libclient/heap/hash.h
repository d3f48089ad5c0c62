/* Identity hashes. object.h describes the header's bits. */
#pragma once

#include "heap/arena.h"

/* The mixing function of SplitMix64. */
static inline uint64_t gca_mix(uint64_t hash)
{
    hash = (hash ^ hash >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    hash = (hash ^ hash >> 27) * UINT64_C(0x94d049bb133111eb);
    return hash ^ hash >> 31;
}

/*
 * The hash of an object that has not moved since it was first hashed. A nursery reuses its
 * addresses, so the frame's serial number goes in too.
 */
static inline uint64_t gca_address_hash(const struct gca_arena *arena, const char *object)
{
    return gca_mix((uint64_t)gca_frame_of(arena, object)->serial << GCA_FRAME_SHIFT |
                   (uintptr_t)object % GCA_FRAME);
}

/* Where an object with GCA_HASH_STORED has its hash. */
static inline uint64_t *gca_stored_hash(const struct gca_layout *layouts, char *object,
                                        uint64_t header)
{
    uint64_t bytes = gca_object_bytes(&gca_layout_in(layouts, header)->type, header >> 32);

    return gca_header(object + bytes);
}

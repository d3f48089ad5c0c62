/* The sizes of one heap, as the policy sees them. */
#pragma once

#include "system/base.h"

/* struct gca_usage with its defaults filled in: used <= occupied <= heap <= capacity. */
struct gca_sizes {
    uint64_t used_bytes;
    uint64_t occupied_bytes;
    uint64_t heap_bytes;
    uint64_t capacity_bytes;
    uint64_t copy_reserve_bytes; /* included in each of the four sizes above */
    uint64_t unbacked_bytes;     /* the part of the copy reserve that is not resident */
};

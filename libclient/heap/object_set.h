/* A set of objects, kept beside the heap as bitmaps. It is valid while the world stays stopped. */
#pragma once

#include "heap/arena.h"

/* It starts empty, as zeros but for `arena`. */
struct gca_object_set {
    const struct gca_arena *arena;
    uint64_t **maps; /* by frame: NULL, or a bit for each word, set if a member starts there */
    uint32_t frames; /* the length of `maps` */
};

/* Returns 1 if the object is new to the set, 0 if it was a member, or -ENOMEM with a message. */
int gca_object_set_add(struct gca_object_set *set, const char *object);
bool gca_object_set_has(const struct gca_object_set *set, const char *object);

static inline bool gca_object_set_has_any_in(const struct gca_object_set *set, uint32_t frame)
{
    return frame < set->frames && set->maps[frame];
}

/* The member after `previous` by address, or with NULL the first; NULL after the last. */
char *gca_object_set_next(const struct gca_object_set *set, const char *previous);

void gca_object_set_close(struct gca_object_set *set);

/* The table of types: the layout of each, by the number that object headers hold. */
#pragma once

#include "heap/object.h"

#define GCA_TYPES_MAX 65536U /* a header has 16 bits for the number */

struct gca_types {
    struct gca_layout *layouts; /* never moved, so they can be read without a lock */
    uint32_t count;
    bool wide;                                 /* every type has GCA_WIDE */
    bool allows_tracers, allows_tagged_fields; /* as the heap's options say */
    /* The blocks that layouts point into, listed for leak checkers, which do not scan mappings. */
    struct gca_type_store *stores;
};

/* Makes a table whose type 0 is the ephemeron. Returns 0 or -ENOMEM. */
int gca_types_open(struct gca_types *types, bool wide);
void gca_types_close(struct gca_types *types);

/* Validates a description, and appends its layout. Errors are as for gca_define_type. */
int gca_types_add(struct gca_types *types, const struct gca_type_description *description);

/* The index of the first of these sorted fields that is at or after `offset`. */
static inline size_t gca_first_field_from(const struct gca_field *fields, size_t count,
                                          uint64_t offset)
{
    size_t low = 0;

    while (offset && low < count) {
        size_t middle = (low + count) / 2;

        if (fields[middle].offset < offset)
            low = middle + 1;
        else
            count = middle;
    }
    return low;
}

/* The pointer field at this offset into an object of this length, or NULL. */
const struct gca_field *gca_field_at(const struct gca_layout *layout, uint64_t length,
                                     uint64_t offset);

/* Whether, between collections, a word can be the header of an object of at most room_bytes. */
bool gca_header_is_valid(const struct gca_types *types, uint64_t header, uint64_t room_bytes);

/* Whether the field's declaration allows it to point to an object of this type. */
bool gca_field_admits(const struct gca_field *field, const struct gca_layout *target);

/*
 * Objects and their types.
 *
 * An object is a header word and then its fields. Pointers point past the header.
 *
 *     length:32  type:16  tag:8  unused:5  gray:1  parity:1  whole:1
 *
 * During a collection a header may give way to an offset into the arena: of the object's copy, or
 * with GCA_AWAITED added, of an ephemeron that waits for the object and holds its previous header.
 */
#pragma once

#include "system/base.h"

#include <gcadvisor/heap.h>

#define GCA_WORD UINT64_C(8)
#define GCA_TYPES_MAX 65536U

_Static_assert(sizeof(void *) == GCA_WORD, "the heap needs 64-bit pointers");

#define GCA_WHOLE UINT64_C(1)
/* Flips when the object is marked in place. Its frame's then flips too, so no mark is cleared. */
#define GCA_PARITY UINT64_C(2)
#define GCA_GRAY UINT64_C(4) /* reached, but its fields are yet to be scanned */
#define GCA_AWAITED UINT64_C(2)

/* No address, yet aligned like one: a collector passes over it, and a program faults on it. */
#define GCA_POISON_BYTE 0xd8
#define GCA_POISON_WORD UINT64_C(0xd8d8d8d8d8d8d8d8)

/* A field, root or handle, whatever pointer type the program gave it. */
typedef char *gca_slot __attribute__((may_alias));

enum gca_shape {
    GCA_SHAPE_MAPPED, /* its pointers, if any, are all in `map` */
    GCA_SHAPE_LISTED,
    GCA_SHAPE_EPHEMERON,
};

struct gca_layout {
    struct gca_type type;
    uint64_t map; /* a bit for each of the first 64 words */
    enum gca_shape shape;
    unsigned lane;
    uint32_t field_count, element_field_count;
    struct gca_field *fields; /* by offset: those of the fixed part, then those of an element */
    char *name;
};

struct gca_types {
    struct gca_layout *layouts; /* never moved, so that they are read without a lock */
    uint32_t count;
    /* What the layouts point into. A leak checker does not look inside their mapping. */
    struct gca_type_store *stores;
};

struct gca_ephemeron {
    char *key, *value;
    /* During a collection. */
    uint64_t link; /* while it awaits its key, the key's previous header; then the next ready one */
    struct gca_ephemeron *next_pending;
};

/* Defines the ephemeron as the first type. */
int gca_types_open(struct gca_types *types);
void gca_types_close(struct gca_types *types);

/* Checks a description, and adds its layout. Errors as for gca_define_type. */
int gca_types_add(struct gca_types *types, const struct gca_type_description *description);

/* The pointer field at this offset into an object of this length, or NULL. */
const struct gca_field *gca_field_at(const struct gca_layout *layout, uint64_t length,
                                     uint64_t offset);

/* Whether a word can be the header of an object of at most this size, between collections. */
bool gca_header_is_sound(const struct gca_types *types, uint64_t header, uint64_t room_bytes);

/* Whether the field's declaration allows an object of this type. */
bool gca_field_admits(const struct gca_field *field, const struct gca_layout *target);

static inline uint64_t *gca_header(char *object)
{
    return (uint64_t *)(void *)object - 1;
}

static inline bool gca_is_forwarded(uint64_t header)
{
    return header % 4 == 0;
}

static inline bool gca_is_awaited(uint64_t header)
{
    return header % 4 == GCA_AWAITED;
}

static inline uint32_t gca_type_number(uint64_t header)
{
    return (uint16_t)(header >> 16);
}

static inline const struct gca_layout *gca_layout_in(const struct gca_layout *layouts,
                                                     uint64_t header)
{
    return &layouts[gca_type_number(header)];
}

static inline const struct gca_layout *gca_layout_of(const struct gca_type *type)
{
    return (const struct gca_layout *)(const void *)type;
}

static inline bool gca_has_pointers(const struct gca_layout *layout)
{
    return layout->field_count || layout->element_field_count;
}

/* With the header. Cannot overflow, since the length has 32 bits and the sizes 31. */
static inline uint64_t gca_object_bytes(const struct gca_type *type, uint64_t length)
{
    return (type->bytes + length * type->element_bytes + GCA_WORD - 1) & ~(GCA_WORD - 1);
}

static inline gca_slot *gca_slot_at(char *object, uint64_t offset)
{
    return (gca_slot *)(void *)(object + offset);
}

static inline char *gca_elements(char *object, const struct gca_layout *layout)
{
    return object + layout->type.bytes - GCA_WORD;
}

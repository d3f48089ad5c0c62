/*
 * The format of an object, and the layout that describes a type.
 *
 * An object is a header word and then its fields. Pointers point just past the header:
 *
 *     length:32  type:16  tag:8  unused:2  hash_stored:1  hashed:1  wide:1  stays:1  zero:1
 * intact:1
 *
 * A copying collection may overwrite a header with an offset into the arena, whose `intact` bit is
 * 0. A plain offset is a forwarding address. An offset plus GCA_AWAITED leads to an ephemeron that
 * is waiting for this object as its key, and that holds the previous header word.
 */
#pragma once

#include "system/base.h"

#include <gcadvisor/heap.h>

#define GCA_WORD UINT64_C(8)

_Static_assert(sizeof(void *) == GCA_WORD, "the heap needs 64-bit pointers");

#define GCA_INTACT UINT64_C(1)
/* During a collection: its frame moves, but there was no room for this object. */
#define GCA_STAYS UINT64_C(4)
#define GCA_AWAITED UINT64_C(2)
/* In every header of a heap with GCA_ALIGN_16: the size is a multiple of 16. */
#define GCA_WIDE UINT64_C(8)
#define GCA_HASHED UINT64_C(16) /* its identity hash was taken, and depends on its address */
/* It has moved since, and has grown by one granule, whose first word holds that hash. */
#define GCA_HASH_STORED UINT64_C(32)

/* Word-aligned but never mapped: a collector ignores it, and a program that follows it faults. */
#define GCA_POISON_BYTE 0xd8
#define GCA_POISON_WORD UINT64_C(0xd8d8d8d8d8d8d8d8)

/* A field, root or handle, whatever pointer type the program gave it. */
typedef char *gca_slot __attribute__((may_alias));

enum gca_shape {
    GCA_SHAPE_MAPPED, /* all its pointers, if any, are in `map` */
    GCA_SHAPE_LISTED, /* it has pointers in elements, past word 63 or with tags: use `fields` */
    GCA_SHAPE_EPHEMERON,
    GCA_SHAPE_TRACED, /* only `tracer` can find its pointers */
};

struct gca_layout {
    struct gca_type type; /* first, so that the two pointers convert */
    uint64_t map;         /* which of the first 64 words are pointers */
    enum gca_shape shape;
    unsigned context; /* the allocation context of its objects */
    uint32_t field_count, element_field_count;
    struct gca_field *fields; /* by offset: those of the fixed part, then those of an element */
    char *name;
    gca_tracer *tracer;
    bool has_tagged_fields;
    bool has_uniform_elements; /* every word of its elements is a field, with the same flags */
};

/* What a tracer is given. Make it the first member of a larger structure. */
struct gca_visitor {
    /* Takes any word that gca_visit was given, and returns what to store in its place. */
    char *(*visit)(struct gca_visitor *visitor, char *pointer);
};

static inline char *gca_word_as_pointer(uint64_t word)
{
    return (char *)word; /* NOLINT(performance-no-int-to-ptr): tagged words are made of bits */
}

/* The address in a tagged word, or NULL if the word is not a pointer. */
static inline char *gca_untag(const struct gca_tagging *tagging, const char *word)
{
    uint64_t tag = (uintptr_t)word & tagging->tag_mask;

    return tag - tagging->first_tag <= tagging->last_tag - tagging->first_tag
               ? gca_word_as_pointer((uintptr_t)word & tagging->address_mask)
               : NULL;
}

/* The tagged pointer `word`, with another address. */
static inline char *gca_retag(const struct gca_tagging *tagging, const char *word,
                              const char *address)
{
    return gca_word_as_pointer(((uintptr_t)word & ~tagging->address_mask) | (uintptr_t)address);
}

struct gca_ephemeron {
    char *key, *value;
    /* Used only during a collection. */
    uint64_t link; /* the key's previous header word; once woken, the next ready one */
    struct gca_ephemeron *next_pending;
};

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
    return layout->field_count || layout->element_field_count || layout->tracer;
}

/* What objects' addresses and sizes are multiples of. */
static inline uint64_t gca_granule(uint64_t header)
{
    return GCA_WORD + (header & GCA_WIDE);
}

/* A new object's size with its header. Cannot overflow: lengths have 32 bits, and sizes 31. */
static inline uint64_t gca_object_bytes(const struct gca_type *type, uint64_t length)
{
    uint64_t round = (type->header & GCA_WIDE) | (GCA_WORD - 1);

    return (type->bytes + length * type->element_bytes + round) & ~round;
}

/* An existing object's size with its header, and with its hash if that is stored. */
static inline uint64_t gca_size_of(const struct gca_layout *layouts, uint64_t header)
{
    return gca_object_bytes(&gca_layout_in(layouts, header)->type, header >> 32) +
           (header & GCA_HASH_STORED ? gca_granule(header) : 0);
}

static inline gca_slot *gca_slot_at(char *object, uint64_t offset)
{
    return (gca_slot *)(void *)(object + offset);
}

/* The address of an array's first element. */
static inline char *gca_elements(char *object, const struct gca_layout *layout)
{
    return object + layout->type.bytes - GCA_WORD;
}

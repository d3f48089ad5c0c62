/* The shadow graph: a model of each object and each root, kept outside the heap. */
#pragma once

#include "collectors/marksweep/size_classes.h"
#include "shadow.h"

#include <stdlib.h>

#define ROOT_SETS_MAX 64

enum kind {
    NODE,
    WIDE,
    VECTOR,
    RECORDS,
    BYTES,
    EMPTY,
    /* These need tagging. */
    CLOSURE,
    VALUES,
    ENTRIES,
    /* These need GCA_TRACED_TYPES. */
    UNIONS,
    CIPHER,
    PROXY, /* its slots are in a table from malloc */
    EPHEMERON,
    KINDS
};

/* How a slot holds its value. */
enum encoding {
    PLAIN,
    TAGGED,
    ALTERNATING, /* even slots are plain, and odd ones tagged */
    UNION,       /* a second word says whether the first is a pointer or an integer */
    SWAPPED,     /* a plain word with its bytes reversed */
    AMBIGUOUS    /* a word on a stack that is scanned conservatively */
};

/* What a slot should hold: `bits`, plus the target's address if there is a target. */
struct edge {
    struct model *target;
    uint64_t bits;
};

/* The slots of an object or of a set of roots, and their edges. */
struct slots {
    enum encoding encoding;
    uint64_t *words;
    size_t stride, count;
    struct edge *edges;
};

/* An object and its model, valid until the next safepoint. All zeros if there is no object. */
struct reference {
    void *address;
    struct model *model;
};

/* The shadow of one object. It outlives the object. */
struct model {
    struct shadow *shadow;
    enum kind kind;
    unsigned seen;       /* the number of the last check that reached it */
    void *address;       /* at that check, or else when it was made */
    unsigned finalizers; /* yet to run */
    bool finalized, hashed;
    uint64_t hash;
    uint64_t pattern; /* sets the contents of the words that are not slots */
    struct table *table;
    size_t length, edge_count;
    struct edge edges[];
};

struct shadow {
    struct gca_heap *heap;
    struct gca_thread *thread, *first_thread;
    uintptr_t base;
    uint64_t features;
    struct gca_tagging tagging;
    const struct gca_type *types[EPHEMERON]; /* NULL if the heap does not allow the kind */
    bool in_cells;
    struct gca_classes classes;

    struct model **models;
    size_t count, capacity;
    struct slots root_sets[ROOT_SETS_MAX];
    size_t root_set_count;
    struct roots *roots;
    struct stacks *stacks;

    struct model **queue; /* of the objects that the current check has reached */
    size_t queued;
    unsigned checks;

    uint64_t random, steps_left;
    uint64_t failed_allocations, external_bytes;
    bool finalizing;
    const char *fault;
};

static inline void *or_abort(void *memory)
{
    if (!memory)
        abort();
    return memory;
}

static inline bool expect(struct shadow *shadow, bool condition, const char *fault)
{
    if (!condition && !shadow->fault)
        shadow->fault = fault;
    return condition;
}

static inline uint64_t random_under(struct shadow *shadow, uint64_t bound)
{
    shadow->random = shadow->random * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return (shadow->random >> 24) % bound;
}

static inline bool one_in(struct shadow *shadow, uint64_t count)
{
    return random_under(shadow, count) == 0;
}

static inline void *as_pointer(uint64_t word)
{
    return (void *)(uintptr_t)word; /* NOLINT(performance-no-int-to-ptr) */
}

/* Reads a trace from start to end, and trusts none of it. Memory follows the live objects. */
#pragma once

#include "heap/sites.h"
#include "recording/format.h"

#include <stdio.h>

#define TRACE_SITES_MAX (GCA_TYPES_MAX - 1)

/* Makes sure of `count` items, the new ones zeroed. Exits if memory runs out. */
#define REACH(array, count)                                                                        \
    ((count) > (array).capacity                                                                    \
         ? (void)((array).items = array_grow((array).items, &(array).capacity, count,              \
                                             sizeof(__typeof__(*(array).items))))                  \
         : (void)0)
#define ARRAY(type)                                                                                \
    struct {                                                                                       \
        type *items; /* NOLINT(bugprone-macro-parentheses) */                                      \
        size_t capacity;                                                                           \
    }
void *array_grow(void *items, size_t *capacity, size_t count, size_t item_bytes);

struct trace_site {
    const struct gca_layout *layout;
    unsigned wish;
    struct gca_chain chain;
};

struct trace_object {
    uint32_t site; /* plus 1; 0 if it is dead */
    uint32_t length;
};

/* An allocation, a store, a change of a root, or a death. Objects are numbered from 1. */
struct trace_event {
    enum gca_event_kind kind;
    uint32_t object, value;
    uint32_t site, length; /* of the object */
    uint64_t bytes;        /* likewise, for its allocation or death */
    uint64_t offset;       /* of a field; or a root's place in its set */
    uint32_t set;
};

struct trace {
    FILE *file;
    uint64_t read_bytes, blocks;
    unsigned char block[GCA_TRACE_BLOCK_MAX];
    size_t at, filled;
    char fault[256]; /* empty while all is well */

    struct gca_types types; /* the file's first is number 1 here */
    ARRAY(struct gca_module) modules;
    ARRAY(struct trace_site) sites;
    ARRAY(struct trace_object) objects;
    ARRAY(uint64_t) root_counts;
    uint32_t module_count, site_count, root_set_count, highest_object, last_born, last_dead;
    struct {
        const struct gca_layout *source, *target; /* NULL if there was none */
        uint64_t offset;
    } broken; /* the first store that went against its field's targets */
};

struct trace *trace_open(FILE *file);
void trace_close(struct trace *trace);

/* False at the end, or at a fault. Takes in types, modules and sites on the way. */
bool trace_next(struct trace *trace, struct trace_event *event);

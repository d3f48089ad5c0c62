/* What the recorder's files share. */
#pragma once

#include "recording/format.h"
#include "recording/recorder.h"
#include "system/checked_fd.h"

#define GCA_NUMBER_BYTES_MAX 10

/* All zeros is empty. Items come zeroed. */
struct gca_vector {
    void *items;
    size_t count, capacity;
};

/* By its number, which is from 1, and is used again once the object has died. */
struct gca_recorded {
    char *address;  /* NULL if the number is free */
    uint32_t stamp; /* the last time that it lost a pointer, in allocations since the flush */
    uint32_t next;  /* in whatever list it is on */
    uint32_t holds, hold_place;
};

struct gca_root_set {
    struct gca_vector values; /* char *, as last recorded */
    size_t in_use;            /* all later ones are NULL */
    bool taken;
};

struct gca_recorded_ephemeron {
    uint32_t number, key, value;
};

struct gca_recorder {
    struct gca_heap *heap;
    bool active;

    char *path;
    struct gca_checked_fd file;
    uint64_t written_bytes, blocks;
    unsigned char *block;
    size_t block_bytes;

    struct gca_vector events; /* bytes, since the last flush */
    struct gca_vector starts; /* size_t: where each allocation's event is in those */
    struct gca_vector objects;
    uint32_t *numbers; /* by address, in steps of the smallest cell */
    uint32_t first_free, last_born, last_dead;
    struct gca_vector ephemerons;
    int64_t finalizers;  /* that have yet to run */
    uint64_t born_bytes; /* since the last collection */

    struct gca_vector root_sets;
    struct gca_vector free_places; /* uint32_t, in the set of held objects */
    struct gca_vector scopes;      /* scratch */

    struct gca_vector type_numbers; /* uint32_t by the heap's type: the file's, plus 1 */
    struct gca_vector modules;      /* uint64_t: identities */
    void *sites;                    /* a tree */
    uint32_t type_count, site_count;
};

#define GCA_ITEMS(type, vector) ((type *)(vector).items)

/* output.c. Failing ends the recording, which every caller may go on regardless of. */
void gca_recorder_fail(struct gca_recorder *recorder, const char *cause);
bool gca_vector_grow(struct gca_recorder *recorder, struct gca_vector *vector, size_t count,
                     size_t item_bytes);
bool gca_output_open(struct gca_recorder *recorder, const char *path);
void gca_output_write(struct gca_recorder *recorder, const void *bytes, size_t count);
void gca_output_flush(struct gca_recorder *recorder);

/*
 * merlin.c. Writes out the events so far, with the deaths among them. Unless the roots are exact,
 * the program may still hold whatever has lost a pointer since the last allocation.
 */
void gca_merlin_flush(struct gca_recorder *recorder, bool exact_roots);

/* recorder.c. Bounds the events that wait, in a program that goes long without a collection. */
void gca_recorder_flush_if_full(struct gca_recorder *recorder);

/* Makes sure of `count` items. */
static inline bool gca_vector_reach(struct gca_recorder *recorder, struct gca_vector *vector,
                                    size_t count, size_t item_bytes)
{
    if (count > vector->capacity && !gca_vector_grow(recorder, vector, count, item_bytes))
        return false;
    vector->count = most(vector->count, count);
    return true;
}

static inline size_t gca_encode(unsigned char *bytes, uint64_t number)
{
    size_t count = 0;

    for (; number > 127; number >>= 7)
        bytes[count++] = (unsigned char)(number | 128);
    bytes[count] = (unsigned char)number;
    return count + 1;
}

static inline void gca_put(struct gca_recorder *recorder, uint64_t number)
{
    struct gca_vector *events = &recorder->events;

    if (events->count + GCA_NUMBER_BYTES_MAX <= events->capacity ||
        gca_vector_grow(recorder, events, events->count + GCA_NUMBER_BYTES_MAX, 1))
        events->count += gca_encode(GCA_ITEMS(unsigned char, *events) + events->count, number);
}

/* An object, or with 0 none. */
static inline void gca_put_object(struct gca_recorder *recorder, uint32_t number)
{
    gca_put(recorder, number ? gca_distance(number, recorder->last_born) + 1 : 0);
}

static inline struct gca_recorded *gca_recorded(const struct gca_recorder *recorder,
                                                uint32_t number)
{
    return &GCA_ITEMS(struct gca_recorded, recorder->objects)[number];
}

static inline uint32_t *gca_number_place(const struct gca_recorder *recorder, const char *object)
{
    return &recorder->numbers[gca_offset_of(&recorder->heap->arena, object) / (2 * GCA_WORD)];
}

/* 0 for anything but a recorded object. */
static inline uint32_t gca_number_of(const struct gca_recorder *recorder, const char *value)
{
    if (!gca_arena_holds(&recorder->heap->arena, value))
        return 0;
    uint32_t number = *gca_number_place(recorder, value);
    return gca_recorded(recorder, number)->address == value ? number : 0;
}

static inline void gca_stamp(struct gca_recorder *recorder, uint32_t number)
{
    gca_recorded(recorder, number)->stamp = (uint32_t)recorder->starts.count;
}

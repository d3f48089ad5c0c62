/* Encoded events, which wait in memory until the deaths among them are known. */
#pragma once

#include "recording/format.h"
#include "recording/vector.h"

#define GCA_VARINT_BYTES_MAX 10 /* 64 bits, at 7 to a byte */

struct gca_events {
    struct gca_output *output;
    struct gca_vector bytes;
    struct gca_vector allocations; /* size_t: where each allocation's event starts in `bytes` */
    uint32_t last_born, last_dead; /* the objects that other numbers are written relative to */
};

/* Merlin's clock: the number of allocations since the events were last written out. */
static inline uint32_t gca_events_time(const struct gca_events *events)
{
    return (uint32_t)events->allocations.count;
}

/* Writes a number in LEB128, and returns its length. */
static inline size_t gca_encode(unsigned char *bytes, uint64_t number)
{
    size_t count = 0;

    for (; number > 127; number >>= 7)
        bytes[count++] = (unsigned char)(number | 128);
    bytes[count] = (unsigned char)number;
    return count + 1;
}

static inline void gca_put(struct gca_events *events, uint64_t number)
{
    struct gca_vector *bytes = &events->bytes;

    if (bytes->count + GCA_VARINT_BYTES_MAX <= bytes->capacity ||
        gca_vector_grow(events->output, bytes, bytes->count + GCA_VARINT_BYTES_MAX, 1))
        bytes->count += gca_encode(GCA_ITEMS(unsigned char, *bytes) + bytes->count, number);
}

/* Writes an object's number, or 0 for no object. */
static inline void gca_put_object(struct gca_events *events, uint32_t number)
{
    gca_put(events, number ? gca_distance(number, events->last_born) + 1 : 0);
}

/* Writes 1 + the text's length and then its bytes; or 0 for NULL. */
static inline void gca_put_text(struct gca_events *events, const char *text)
{
    size_t at, length = text ? strlen(text) : 0;

    gca_put(events, text ? length + 1 : 0);
    at = events->bytes.count;
    if (length && gca_vector_extend(events->output, &events->bytes, at + length, 1))
        memcpy(GCA_ITEMS(char, events->bytes) + at, text, length);
}

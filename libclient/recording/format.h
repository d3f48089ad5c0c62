/* The format of a trace file. docs/reference/traces.md describes it. */
#pragma once

#include "system/base.h"

#include <endian.h>
#include <string.h>

#define GCA_TRACE_MAGIC "gcatrace"
#define GCA_TRACE_MAGIC_BYTES 8
#define GCA_TRACE_VERSION 1U
#define GCA_TRACE_BLOCK_MAX (256 * KIB) /* of events; a reader needs a buffer of this size */

enum gca_event_kind {
    GCA_EVENT_END,
    GCA_EVENT_TYPE,
    GCA_EVENT_MODULE,
    GCA_EVENT_SITE,
    GCA_EVENT_ALLOCATE,
    GCA_EVENT_STORE,
    GCA_EVENT_ROOT,
    GCA_EVENT_DEATH,
};

/* The numbers of root sets. The handles of each thread and fiber are a set, from
 * GCA_SET_FIRST_THREAD on. */
enum {
    GCA_SET_GLOBALS,
    GCA_SET_HELD, /* objects with a pin or a finalizer */
    GCA_SET_FIRST_THREAD,
};

/* The reader takes a higher number for damage. */
#define GCA_ROOT_SETS_MAX 65536

/* A Fletcher-style checksum of a block's sequence number, length and 32-bit words. */
static inline uint64_t gca_trace_checksum(uint64_t number, const unsigned char *bytes, size_t count)
{
    uint64_t sum = number + count, total = 0;

    for (size_t at = 0; at < count; at += sizeof(uint32_t)) {
        uint32_t word = 0;

        if (count - at >= sizeof(word))
            memcpy(&word, bytes + at, sizeof(word));
        else
            memcpy(&word, bytes + at, count - at);
        total += sum += le32toh(word);
    }
    return sum ^ total << 16;
}

/* An object's number is written as its difference from another's, zigzag-encoded. */
static inline uint64_t gca_distance(uint32_t number, uint32_t from)
{
    return number >= from ? 2 * (uint64_t)(number - from) : 2 * (uint64_t)(from - number) - 1;
}

static inline uint64_t gca_at_distance(uint64_t distance, uint32_t from)
{
    return distance % 2 ? from - (distance / 2 + 1) : from + distance / 2;
}

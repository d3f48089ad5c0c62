/* Wraps events in a trace's header and blocks, because a fuzzer would seldom get a checksum right.
 */
#pragma once

#include "ctl/tune/array.h"
#include "recording/format.h"

#include <stdio.h>

/* Returns a trace that holds the events in blocks of block_bytes. It lasts until the next call. */
static inline FILE *open_as_events(const uint8_t *events, size_t size, size_t block_bytes)
{
    static ARRAY(char) file;
    const uint32_t version = htole32(GCA_TRACE_VERSION);
    const size_t blocks = (size + block_bytes - 1) / block_bytes;
    uint32_t length;
    uint64_t checksum;

    ARRAY_ENSURE(file, GCA_TRACE_MAGIC_BYTES + sizeof(version) +
                           blocks * (sizeof(length) + sizeof(checksum)) + size);
    char *end = mempcpy(file.items, GCA_TRACE_MAGIC, GCA_TRACE_MAGIC_BYTES);
    end = mempcpy(end, &version, sizeof(version));
    for (size_t block = 0; block < blocks; block++) {
        size_t bytes = min_u64(block_bytes, size - block * block_bytes);

        length = htole32((uint32_t)bytes);
        checksum = htole64(gca_trace_checksum(block, events, bytes));
        end = mempcpy(end, &length, sizeof(length));
        end = mempcpy(end, &checksum, sizeof(checksum));
        end = mempcpy(end, events, bytes);
        events += bytes;
    }
    return fmemopen(file.items, (size_t)(end - file.items), "r");
}

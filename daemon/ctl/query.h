/* Asks the daemon, and holds its reply. */
#pragma once

#include "core/control.h"

/* All text in a reply is NUL-terminated and safe to print, and all thresholds are valid. */
struct reply {
    struct control_daemon daemon;
    struct control_level *levels;
    struct control_heap *heaps;
    struct control_entry *entries; /* in the order that they happened */
    size_t level_count, heap_count, entry_count;
    char problem[512];
};

/* Returns 0, or an exit status with the cause in reply->problem. Free the reply either way. */
int query_quietly(uint16_t type, uint64_t heap_id, uint64_t after, struct reply *reply);

/* Like query_quietly, but also prints the cause. */
int query(uint16_t type, uint64_t heap_id, uint64_t after, struct reply *reply);

void reply_free(struct reply *reply);

#define REPLY(name) CLEANUP(reply_free) struct reply name = {0}

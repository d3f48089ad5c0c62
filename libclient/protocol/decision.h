/* The record of one decision: the action, its reason, and the heap's sizes at the time. */
#pragma once

#include "system/base.h"

/* These numbers are part of the protocol: append only. */
enum gca_reason {
    GCA_REASON_NONE,
    GCA_REASON_RUNTIME,
    GCA_REASON_FIRST_CROSSING,
    GCA_REASON_RECLAIMED_ENOUGH,
    GCA_REASON_DIVISOR,
    GCA_REASON_BREAK_EVEN,
    GCA_REASON_SHARE,
    GCA_REASON_FRAGMENTED,
    GCA_REASON_EXHAUSTED,
    GCA_REASON_PAGING,
    GCA_REASON_HEAP_LIMIT,
    GCA_REASON_IDLE,
    GCA_REASON_OPERATOR,
    GCA_REASON_PRESSURE,
    GCA_REASON_DOUBLING,
    GCA_REASON_NEXT_THRESHOLD,
    GCA_REASON_DIVISOR_GROWTH,
    GCA_REASON_OVER_SHARE,
    GCA_REASON_OVERSIZED,
    GCA_REASON_STALE,
    GCA_REASON_BUSY,
    GCA_REASON_DESCRIPTORS,
    GCA_REASON_GROWING, /* only earlier releases of the library give this */
    GCA_REASON_SURPLUS,
    GCA_REASON_OUTSIDE,
    GCA_REASON_OVER_SURPLUS, /* give up all free memory with MADV_FREE; this is not logged */
    GCA_REASON_NO_MEMORY,
    GCA_REASON_DEFAULT_SIZE,
    GCA_REASON_SHARE_BOUND,
    GCA_REASON_LOAN_BOUND,
    GCA_REASON_WANTED,
    GCA_REASON_COUNT
};

/* The action of a record that changes a heap's target size. It follows enum gca_action. */
#define GCA_ACTION_RESIZE 6

/* The layout is part of the protocol. */
struct gca_decision {
    uint64_t number; /* counts from 1 for each heap */
    uint64_t time_ns;
    uint32_t action; /* enum gca_action, or GCA_ACTION_RESIZE */
    uint32_t reason;
    uint64_t before_bytes; /* used, capacity, heap or target, by the action */
    uint64_t after_bytes;
    uint64_t heap_bytes; /* the heap size afterwards */
    uint64_t live_bytes;
    uint64_t threshold_bytes; /* where a collection was due */
    uint64_t share_bytes;
    uint64_t request_bytes;
    uint64_t pause_ns;
};

/* These accept any number, since an untrusted client or a later release may have written it. */
const char *gca_action_name(uint32_t action);
const char *gca_reason_name(uint32_t reason);
const char *gca_reason_words(uint32_t reason);

#define GCA_DECISION_TEXT_MAX 320

/* One line, without its time: the action, the numbers and the reason. */
void gca_decision_format(const struct gca_decision *decision, char text[GCA_DECISION_TEXT_MAX]);

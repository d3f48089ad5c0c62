/*
 * What the agent needs of each of HotSpot's collectors. Calls that take the heap are made under one
 * lock. Those around a pause are made by the VM thread while the program is stopped.
 */
#pragma once

#include "adapters/jvm/settings.h"

/* The least room for new objects. With less, the program would do nothing but collect. */
#define JVM_YOUNG_MIN MIB
/* Copies take up to 1/DIVISOR more than their originals, because buffers are left partly filled. */
#define JVM_COPY_WASTE_DIVISOR 8

struct jvm_heap {
    struct jvm_settings settings;

    /* The advice in force. */
    uint64_t target_bytes, maximum_bytes;
    uint64_t measured_share_bytes, share_bytes; /* the second is at least the target */
    bool huge_pages;
    bool forcing;   /* the agent is waiting for a collection that it asked for */
    bool releasing; /* and that collection should give all free memory back */

    /* Both include garbage, so live data is at most the lower of them. */
    uint64_t retained_bytes; /* left by the last collection of any kind */
    uint64_t live_bytes;     /* the least retained since the last whole collection */
};

struct jvm_pause {
    uint64_t pause_ns, since_last_ns; /* its length; and the time since the last pause ended */
    uint64_t allocated_bytes;         /* since then */
};

enum jvm_collection {
    JVM_NONE, /* a pause within a concurrent cycle */
    JVM_PARTIAL,
    JVM_WHOLE,
};

struct jvm_collector {
    const char *name, *flag;
    bool fills_unseen; /* dead large objects can pile up in the old generation, without a pause */

    /* Sets the flags from which the heap is made. MaxHeapSize is already heap->maximum_bytes. */
    void (*prepare)(const struct jvm_heap *heap);
    /* Finds the fields of the new heap. Returns false if they are not as expected. */
    bool (*attach)(const struct jvm_heap *heap);

    uint64_t (*used_bytes)(void);
    /* What the program may fill before the next pause; NULL if steering needs no pause. */
    uint64_t (*planned_bytes)(void);
    /* A lower bound on what the heap would hold without advice. */
    uint64_t (*default_bytes)(const struct jvm_heap *heap);

    void (*before_pause)(const struct jvm_heap *heap);
    /* Says what the pause has completed, and updates heap->retained_bytes. */
    enum jvm_collection (*after_pause)(struct jvm_heap *heap, const struct jvm_pause *pause);
    /* Acts on new advice, between pauses. Returns true if it needs a whole collection for that. */
    bool (*steer)(const struct jvm_heap *heap);

    /* For a collector that works beside the program, and whose heap is not one mapping; or NULL. */
    uint64_t (*resident_bytes)(void);
    uint64_t (*concurrent_ns)(void);
    /* Called without the lock, about twice in each MiB, by the thread that has allocated. */
    void (*after_allocation)(void);
};

extern const struct jvm_collector jvm_serial, jvm_parallel, jvm_g1, jvm_zgc;

/* Room for new objects in a heap that holds `held_bytes` and should hold `size_bytes`. They may all
 * survive and be copied, so the share must have room for them twice. */
static inline uint64_t jvm_young_room(const struct jvm_heap *heap, uint64_t size_bytes,
                                      uint64_t held_bytes)
{
    uint64_t half = sat_sub(heap->share_bytes, held_bytes) / 2;
    uint64_t room =
        min_u64(sat_sub(size_bytes, held_bytes), half - half / (JVM_COPY_WASTE_DIVISOR + 1));

    return max_u64(max_u64(room, sat_sub(heap->settings.floor_bytes, held_bytes)), JVM_YOUNG_MIN);
}

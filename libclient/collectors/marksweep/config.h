/* The names and options of `sticky` and `boundary`. marksweep.h describes the collectors. */
#pragma once

#include "system/base.h"

#define GCA_MARKERS_MAX 16

#define GCA_MARKSWEEP_OPTIONS                                                                      \
    "nursery=SIZE (64K or more), dirty=barrier|kernel|userfaultfd|soft-dirty|none, incremental, "  \
    "queue[=no|auto], predict, precise, markers=N (to 16), and for boundary age=N (to 1000)"

/* Where dirty cards come from. */
enum gca_dirty_source {
    GCA_DIRTY_BARRIER,
    GCA_DIRTY_KERNEL, /* the first of the next two that works */
    GCA_DIRTY_USERFAULTFD,
    GCA_DIRTY_SOFT,
    GCA_DIRTY_NONE, /* nothing tracks stores, so every collection is a full one */
};

/* When to use the paper's trace queueing; see mark_queue.h. */
enum gca_queueing {
    GCA_QUEUE_IF_PAGING,
    GCA_QUEUE_ALWAYS,
    GCA_QUEUE_NEVER,
};

struct gca_marksweep_config {
    bool boundary; /* true for the paper's Collector II, false for its Collector I */
    uint64_t age;  /* how many collections back the threatening boundary usually lies */
    enum gca_dirty_source dirty;
    enum gca_queueing queueing;
    bool incremental, predict;
    bool precise;           /* no ambiguous roots, and an unaligned word is an immediate */
    uint64_t markers;       /* threads that mark in a large collection; 0 for the default */
    uint64_t nursery_bytes; /* 0 to adapt it to the time that collections take */
};

bool gca_marksweep_read_name(const char *name, void *config);
bool gca_marksweep_read_option(const char *key, const char *value, void *config);

/* The two conservative collectors of Demers, Weiser, Hayes, Boehm, Bobrow and Shenker, by name. */
#pragma once

#include "system/base.h"

#define GCA_MARKERS_MAX 16

#define GCA_MARKSWEEP_FORMS "sticky, boundary"
#define GCA_MARKSWEEP_OPTIONS                                                                      \
    "nursery=SIZE (64K or more), dirty=barrier|kernel|userfaultfd|soft-dirty|none, incremental, "  \
    "queue[=no|auto], predict, precise, markers=N (to 16), and for boundary age=N (to 1000)"

/* Where dirty cards come from. */
enum gca_dirty_source {
    GCA_DIRTY_BARRIER,
    GCA_DIRTY_KERNEL, /* the first of the next two that works */
    GCA_DIRTY_USERFAULTFD,
    GCA_DIRTY_SOFT,
    GCA_DIRTY_NONE, /* so every collection is a full one */
};

enum gca_queueing {
    GCA_QUEUE_IF_PAGING,
    GCA_QUEUE_ALWAYS,
    GCA_QUEUE_NEVER,
};

struct gca_marksweep_config {
    bool boundary; /* Collector II; or else Collector I */
    uint64_t age;  /* how many collections back the threatening boundary usually lies */
    enum gca_dirty_source dirty;
    enum gca_queueing queueing;
    bool incremental, predict;
    bool precise;           /* no ambiguous roots, and an unaligned word is an immediate */
    uint64_t markers;       /* threads in a full collection; 0 if the user did not say */
    uint64_t nursery_bytes; /* 0: as pays */
};

bool gca_marksweep_read_name(const char *name, void *config);
bool gca_marksweep_read_option(const char *key, const char *value, void *config);

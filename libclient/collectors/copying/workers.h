/*
 * The threads that trace: the collecting thread, and helpers that persist between collections. Each
 * has a stack of work. While some are idle, the others keep their oldest entries on offer, and one
 * that runs out of work takes from the slot log or steals an offer.
 *
 * A trace begins on one thread, with no atomic operations, and calls helpers only once it has
 * proved long enough. It never waits for one to start.
 */
#pragma once

#include "collectors/copying/copy_buffers.h"
#include "collectors/copying/slot_log.h"

/* Beyond this, tracers mostly wait for memory and for each other. */
#define GCA_WORKERS_MAX 8U
#define GCA_WORKERS_AUTO UINT32_MAX /* as many as are safe and useful at the time */

/* In entries: 64 KiB. A full stack spills into the slot log, so its size affects only speed. */
#define GCA_STACK_ENTRIES 8192

/* An offer is small, because it is copied in and out. */
#define GCA_OFFER_ENTRIES 256

struct gca_worker {
    struct gca_visitor visitor; /* first, so that the pointers convert */
    char *owner;                /* the object whose tracer is running */
    struct gca_workers *workers;
    uintptr_t *bottom, *top;    /* within `stack`; scan.c defines the entries */
    struct gca_log_group group; /* taken from the log, and not yet on the stack */
    struct gca_copy_buffers buffers;
    struct gca_ephemeron *found; /* ephemerons whose keys it did not know to be live */

    pthread_t thread;
    bool joinable, running; /* under the workers' lock */

    /* Its owner writes the entries while the count is 0, and a thief that has claimed them reads.
     */
    _Alignas(GCA_MUTATOR_ALIGNMENT) _Atomic int offered; /* -1 while a thief is copying */
    uintptr_t offer[GCA_OFFER_ENTRIES];
    uintptr_t stack[GCA_STACK_ENTRIES];
};

struct gca_workers {
    struct gca_worker *list; /* the first is the collecting thread */
    unsigned count;          /* 1, unless the collector sets more, or GCA_WORKERS_AUTO */
    unsigned prepared;
    struct gca_slot_log *log;
    struct gca_evacuator *evacuator;         /* the one at work */
    void (*work)(struct gca_worker *worker); /* returns when it finds nothing more to do */

    pthread_mutex_t lock;
    pthread_cond_t changed;
    _Atomic bool closing;
    _Atomic unsigned called;  /* the workers that may take part in this collection, or 0 */
    _Atomic unsigned working; /* those that may hold work; once it is 0, none can join */
    _Atomic unsigned sleeping;
};

bool gca_workers_open(struct gca_workers *workers, struct gca_slot_log *log,
                      void (*work)(struct gca_worker *worker));
void gca_workers_close(struct gca_workers *workers);

/* In the child of a fork, which has no helpers. */
void gca_workers_forget_helpers(struct gca_workers *workers);

/* Starts a helper for each idle processor, and returns whether there is one. */
bool gca_workers_call(struct gca_workers *workers);

/* After gca_workers_call. Runs `work` on this thread and the helpers, until none has any left. */
void gca_workers_run(struct gca_workers *workers);

/* Lets the helpers sleep until the next call. */
void gca_workers_dismiss(struct gca_workers *workers);

/* For `work`, now and then: offers the older half of the stack if another worker is idle. */
void gca_worker_share(struct gca_worker *worker);

/* For `work`, with an empty stack. Returns false if no offer was there to take. */
bool gca_worker_steal(struct gca_worker *worker);

/* The thread that reports one heap's figures and receives its advice, away from the collector. */
#pragma once

#include "adapters/node/flags.h"
#include "adapters/node/history.h"
#include "system/checked_fd.h"

#include <pthread.h>
#include <stdatomic.h>

struct reporter {
    struct gca_advisor *advisor;
    struct v8_environment *environment;
    void (*visit)(void *); /* interrupts the heap's thread, to take a sample and act on advice */
    bool by_hand;

    pthread_t thread;
    struct gca_checked_fd wakeup;
    _Atomic bool visit_pending, stopping;
    _Atomic bool active;              /* the heap has made progress lately */
    _Atomic uint64_t untouched_bytes; /* the external memory that is not resident */
    uint64_t left_out_bytes; /* of the last sample for that reason; the heap's thread owns it */
    /* The heap's vote to start a whole collection, which affects the other heaps too. The reporter
     * withdraws it once the heap is inactive, since its thread may be in a long blocking call. */
    struct flag_vote marking_vote;

    /* The reporting thread owns these. */
    uint64_t claimed_bytes;            /* the last report's heap_bytes */
    uint64_t report_ns, tenured_bytes; /* its time, and history_tenured_bytes then */
    uint64_t last_untouched_bytes;     /* what the sample before this one showed */
    uint64_t period_ns;                /* between reports, while the heap is active */

    pthread_mutex_t lock; /* guards the rest */
    struct history history;
    uint64_t history_left_out_bytes;

    bool sampled; /* since the last report */

    uint64_t progress_ns, progress_bytes; /* when it last made progress, and its allocation then */
    struct gca_target target;             /* its action is the one that the heap has yet to take */
    uint64_t target_default_bytes;        /* the default size when that target was given */
};

/* Makes the first report, and starts the thread. The caller fills in the first four fields and
 * `history`. Returns false if there is no descriptor or thread to be had. */
bool reporter_start(struct reporter *reporter);
void reporter_stop(struct reporter *reporter);

/* Measures the heap, and counts only the part of its external memory that may be resident. */
struct v8_sizes reporter_measure(struct reporter *reporter, struct v8_isolate *isolate);

/* Hands over the heap's history, and returns the target for the rest of this cycle. Its share is
 * within any hard cap. */
struct gca_target reporter_exchange(struct reporter *reporter, const struct history *history);

/* Has `visit` called soon, which must clear visit_pending. Any thread may ask. */
void reporter_request_visit(struct reporter *reporter);

/* Returns the action that is due, once. */
enum gca_action reporter_take_action(struct reporter *reporter);

/* What stands behind struct gca_advisor, for the files that implement it and for the adapter. */
#pragma once

#include "advice/link.h"
#include "advice/loan.h"
#include "advice/local_limits.h"
#include "advice/pressure.h"
#include "advice/settings.h"
#include "advice/wakeup.h"

/* On a page that fork wipes: the child finds the lock free, and knows that it is a child. */
struct gca_process_local {
    atomic_bool locked;
    bool ours;
    pid_t pid; /* set only where the kernel cannot wipe */
};

struct gca_advisor {
    struct gca_process_local *local;
    /* The last plan, for a thread that finds the lock taken. */
    _Atomic uint64_t collect_bytes, share_bytes, cap_bytes;
    _Atomic uint32_t flags;

    /* The lock guards the rest. */
    struct gca_policy chosen_policy;
    struct gca_amount chosen_surplus;
    char *log_path;
    uint64_t logged; /* the number of the last decision in that file */
    struct gca_scheduler scheduler;
    struct gca_sizes sizes;    /* as last heard */
    struct gca_sizes reported; /* as of the last update */
    struct gca_statistics statistics;
    struct gca_decision recent[GCA_LOG_SLOTS]; /* for a daemon that joins later */

    struct gca_link link;
    struct gca_published_advice published;
    uint64_t published_sequence;
    uint64_t beat_ns; /* when the daemon was last seen to run; 0 if it is not believed */
    uint64_t notified_ns, notified_floor_bytes, notified_heap_bytes, notified_moves;
    struct gca_wakeup wakeup;
    struct gca_pressure pressure;
    uint64_t pressure_deaf_ns;

    struct gca_local_limits local_limits;
    struct gca_measurement finding;
    struct gca_loan loan;
    uint64_t sought_loan_bytes; /* what the heap wanted at the last update */
    bool told_hidden, told_log;
    uint64_t first_share_bytes; /* the paper measures once */
    uint64_t measurement_due_ns;
    uint64_t update_due_ns;
    uint64_t traffic_bytes; /* allocated since the last update */
    uint64_t faults;        /* of this process, at the last survey */
    bool reports_failures;  /* the heap has a last resort after GCA_OUT_OF_MEMORY */
    bool inherited;         /* the link and the descriptors are still the parent's */
    bool updated;           /* no question has been asked since the last update */
};

/* gca_register with settings already read. */
int gca_advisor_create(const struct gca_options *options, const struct gca_settings *settings,
                       struct gca_advisor **advisor);

/* Changes the hard cap. */
void gca_advisor_set_cap(struct gca_advisor *advisor, uint64_t cap_bytes);

/* Makes the next answer GCA_COLLECT. */
void gca_advisor_order_collection(struct gca_advisor *advisor, enum gca_reason reason);

/* Logs an allocation that failed. gca_ask does that itself for a heap that calls nothing here. */
void gca_advisor_note_failure(struct gca_advisor *advisor, uint64_t request_bytes);

/* Bounds the heap's surplus from now on. Call it again whenever the facts change, and with those of
 * a collection before reporting it. */
void gca_advisor_set_stock(struct gca_advisor *advisor, const struct gca_stock_facts *facts);

/* As gca_survey_glance. */
uint64_t gca_advisor_glance(struct gca_advisor *advisor);

/* Has the next question wait for a new measurement of memory. */
void gca_advisor_expire(struct gca_advisor *advisor);

/* In a forked child's handler, so that it is counted even if it never allocates. */
void gca_advisor_forked(struct gca_advisor *advisor);

/* The two halves of gca_report_collection, for a heap that is collected a part at a time. */
void gca_advisor_count_collection(struct gca_advisor *advisor, uint64_t pause_ns);
void gca_advisor_end_cycle(struct gca_advisor *advisor, const struct gca_usage *after,
                           uint64_t used_before_bytes, uint64_t pause_ns);

struct gca_outlook {
    uint64_t headroom_bytes;                    /* from the live data to the next collection */
    uint64_t stock_headroom_bytes;              /* the same on stock libgc */
    uint64_t outside_bytes, outside_step_bytes; /* as in the survey and the surplus */
    uint64_t pool_bytes; /* what heaps here may borrow; 0 if a limit may be hidden */
    bool over_surplus;   /* free memory is due to be given up lazily */
    bool may_pass_stock; /* it has a loan, or a policy that ignores the surplus */
    uint64_t collect_bytes, share_bytes, cap_bytes;
    uint32_t divisor;       /* 0 under any other policy */
    enum gca_reason reason; /* of the last advice to do anything */
    bool paging;            /* as the daemon reports, or as the plan foresees */
};

struct gca_outlook gca_advisor_outlook(struct gca_advisor *advisor);

/* The rest need the lock. The first four make no system call. */
void gca_advisor_heed_daemon(struct gca_advisor *advisor, uint64_t now_ns);
void gca_advisor_regrant(struct gca_advisor *advisor);
void gca_advisor_publish(struct gca_advisor *advisor);
void gca_advisor_record(struct gca_advisor *advisor, struct gca_decision decision);
void gca_advisor_write_log(struct gca_advisor *advisor);
void gca_advisor_refresh(struct gca_advisor *advisor, uint64_t now_ns);
void gca_advisor_watch_sources(struct gca_advisor *advisor, uint64_t now_ns);

static inline bool gca_advisor_is_joined(const struct gca_advisor *advisor)
{
    return advisor->beat_ns != 0;
}

/* A limit may be hidden, and there is neither a daemon nor an operator to speak for it. */
static inline bool gca_advisor_is_blind(const struct gca_advisor *advisor)
{
    bool spoken_for = gca_advisor_is_joined(advisor)
                          ? advisor->published.lending != GCA_LENDING_NONE
                          : advisor->link.socket.held;

    return advisor->finding.hidden && !advisor->chosen_surplus.kind && !spoken_for;
}

/* The most that the heap may borrow, before the ledgers have had their say. */
static inline uint64_t gca_advisor_credit(const struct gca_advisor *advisor)
{
    if (advisor->chosen_surplus.kind)
        return UNLIMITED;
    if (gca_advisor_is_joined(advisor) && advisor->published.lending)
        return advisor->published.loan_bytes;
    return advisor->finding.hidden ? 0 : UNLIMITED;
}

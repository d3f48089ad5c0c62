/*
 * Advice for a garbage-collected heap: when to collect, grow, and give memory back.
 *
 * A runtime registers its heap, and takes advice in one of two ways. Either it asks before it takes
 * more memory, with gca_ask, and reports what it did. Or it reports its figures after each
 * collection, with gca_report_figures, and keeps to the target size that it gets back. Advice comes
 * from gcadvisord when one runs, and from the process's own view of its limits otherwise.
 *
 * Any thread may call any function, except that gca_unregister must be the last call. None waits
 * for the daemon, prints, or changes errno; none may be called from a signal handler. After fork,
 * the child's copy of an advisor becomes a heap of its own at its first use.
 *
 * Every structure starts with its own size, which the caller sets. Later releases only append
 * fields, and a zero in a new field means the old behaviour.
 */
#ifndef GCADVISOR_ADVICE_H
#define GCADVISOR_ADVICE_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

struct gca_advisor;

struct gca_options {
    size_t size;
    const char *name;      /* shown by gcadvisorctl, cut to 63 bytes; NULL: the program's name */
    const char *collector; /* also shown, cut to 31 bytes; NULL: "custom" */
    const char *policy;    /* NULL: GCADVISOR_POLICY, or else the daemon's, or else "adaptive" */
    uint64_t limit_bytes;  /* a hard cap; 0: none. GCADVISOR_HEAP_LIMIT applies if it is lower */
};

/*
 * The heap's sizes now, with used <= occupied <= heap <= capacity. The last three fields are
 * optional: 0 means occupied = used, capacity = heap, and no copy reserve.
 */
struct gca_usage {
    size_t size;
    uint64_t used_bytes;     /* left by the last collection, plus allocated since */
    uint64_t heap_bytes;     /* memory that the heap holds, free space included */
    uint64_t occupied_bytes; /* the part that cannot be released: used, plus fragmentation */
    uint64_t capacity_bytes; /* heap, plus address space that is mapped but not resident */
    uint64_t reserve_bytes;  /* the copy reserve: the part of used_bytes that is only set aside
                                for copying. heap_bytes may leave it out */
};

enum gca_action {
    GCA_CONTINUE,     /* allocate */
    GCA_COLLECT,      /* collect, call gca_report_collection, and ask again */
    GCA_GROW,         /* raise the capacity to target_bytes, call gca_update, and ask again */
    GCA_RELEASE,      /* bring heap_bytes down to target_bytes, call gca_update, and ask again */
    GCA_UPDATE,       /* the advisor's figures are old: call gca_update and ask again */
    GCA_OUT_OF_MEMORY /* the request does not fit under the hard cap, even after a collection */
};

#define GCA_JOINED 0x1U  /* a daemon is advising this heap */
#define GCA_ROOMY 0x2U   /* the heap has memory to spare, for example for huge pages */
#define GCA_TIGHT 0x4U   /* memory is wanted elsewhere */
#define GCA_CHANGED 0x8U /* the target differs from the last report's */

struct gca_advice {
    size_t size;
    uint64_t target_bytes; /* for GCA_GROW and GCA_RELEASE */
    uint64_t budget_bytes; /* for GCA_CONTINUE: ask again after this much, beyond the request */
    uint64_t share_bytes;  /* what this heap may hold */
    const char *reason;    /* a static string that explains the advice; never NULL */
    uint32_t flags;        /* GCA_JOINED, GCA_ROOMY, GCA_TIGHT */
};

/*
 * Registers a heap; `options` may be NULL. Succeeds with or without a daemon. Returns 0, -ENOMEM,
 * or -EINVAL for a bad option or variable; gca_error then names it.
 */
int gca_register(const struct gca_options *options, struct gca_advisor **advisor);
void gca_unregister(struct gca_advisor *advisor);

/* The reason for this thread's last failure, for the calls that are documented to give one. */
const char *gca_error(void);

/*
 * What to do before allocating `request_bytes`; 0 asks on behalf of an idle heap. Makes no system
 * call and never waits. A runtime that follows the advice gets to GCA_CONTINUE or
 * GCA_OUT_OF_MEMORY within a few rounds. `advice` may be NULL.
 */
enum gca_action gca_ask(struct gca_advisor *advisor, const struct gca_usage *usage,
                        uint64_t request_bytes, struct gca_advice *advice);

/* Reports a collection of the whole heap, advised or not. It also does what gca_update does. */
void gca_report_collection(struct gca_advisor *advisor, const struct gca_usage *after,
                           uint64_t used_before_bytes, uint64_t pause_ns);

/* Reports the heap's sizes, measures memory if that is due, and joins or rejoins the daemon. */
void gca_update(struct gca_advisor *advisor, const struct gca_usage *usage);

/* A heap's sizes now, and its totals since the program started. A report need not follow every
 * collection, so a runtime may report from another thread, or several collections at once. */
struct gca_figures {
    size_t size;
    uint64_t live_bytes; /* left by the last collection of the whole heap */
    uint64_t used_bytes; /* all objects, dead or alive */
    uint64_t heap_bytes; /* the heap's resident memory, free space included */
    /* What the heap would hold without advice. The target then exceeds that only by a loan, so that
     * memory stays free for any other use that the program would have survived. 0: unknown, or the
     * program would have failed by now. */
    uint64_t default_bytes;
    uint64_t allocated_bytes;
    uint64_t collections;       /* of any kind */
    uint64_t whole_collections; /* those of them that examined the whole heap */
    uint64_t collection_ns;     /* the time that they have cost the program */
};

struct gca_target {
    size_t size;
    /* The resident memory that the heap should use, with its copy reserve. It is advice: no
     * allocation should fail for its sake. It changes only by much. */
    uint64_t target_bytes;
    uint64_t share_bytes; /* what this heap may hold */
    uint64_t limit_bytes; /* the lowest limit over the process, the host's RAM included */
    const char *reason;   /* a static string that explains the action, or else the target */
    /* Given once: GCA_COLLECT, to collect the whole heap now; GCA_RELEASE, to do that and give all
     * free memory back; or GCA_CONTINUE. */
    uint32_t action;
    uint32_t flags; /* GCA_JOINED, GCA_ROOMY, GCA_TIGHT, GCA_CHANGED */
};

/*
 * Reports the heap's figures, and gets its target. Call it at the start, after collections, and
 * whenever gca_urgent_fd is readable. It takes the place of the three calls above, which must not
 * be used on the same advisor. The policy is always "adaptive".
 */
void gca_report_figures(struct gca_advisor *advisor, const struct gca_figures *figures,
                        struct gca_target *target);

/*
 * A descriptor that becomes readable when the advice may have changed, or -errno. An idle heap
 * should then call gca_update and gca_ask, or gca_report_figures. There may turn out to be nothing
 * to do. The descriptor stays the same across daemon restarts; do not read or close it. A forked
 * child must call this again.
 */
int gca_urgent_fd(struct gca_advisor *advisor);

#ifdef __cplusplus
}
#endif

#endif

/*
 * What a group of processes needs of a memory limit, judged from how it has run so far. Pure: the
 * time is an argument. docs/internals/recommendation.md gives the formulas. Any statistics are
 * safe.
 */
#pragma once

#include "core/control.h"

/* The figures of one heap that add up over the heaps that exist together. */
enum demand_part {
    DEMAND_HEAPS,       /* 1 once the heap has held memory */
    DEMAND_UNCOLLECTED, /* 1 while such a heap has never collected */
    DEMAND_ESTIMATED,   /* 1 if no collection of the whole heap has confirmed DEMAND_LIVE */
    DEMAND_UNSTEERED,   /* 1 if it would not shrink under a limit */
    DEMAND_LIVE,        /* its peak live data */
    DEMAND_CLAIM,       /* the resident memory that it accounts for now */
    DEMAND_LIKELY,      /* the least share in which it probably finishes */
    DEMAND_LEAST,       /* the same, if all that no collection has examined is alive */
    DEMAND_FAST,        /* the share in which it gets DEMAND_HEADROOM */
    DEMAND_LOAN,        /* the loan that it needs for that */
    DEMAND_HEADROOM,
    DEMAND_COST, /* the cost C of a collection; see policy/rates.h */
    DEMAND_PARTS
};

/* What is remembered of one heap. */
struct heap_demand {
    const struct runtime_traits *traits;
    bool sized_by_hand, by_target;
    uint64_t parts[DEMAND_PARTS]; /* as they are in the group's sums */
    uint64_t round;               /* the group's, when the heap last had news */

    /* From its last statistics. */
    uint64_t collections, whole_collections, pause_ns;
    uint64_t used_bytes, live_bytes, survived_bytes, headroom_bytes;

    uint64_t top_live_bytes[2]; /* the two highest that whole collections have left */
    uint64_t floating_bytes;    /* the part of the highest that was probably garbage */
    bool past_peak;             /* the last one has left less than the highest */
    uint64_t peak_built_bytes;  /* the most live and built data just before one */
    uint64_t before_drop_bytes; /* the most in use before one that found the live data fallen */
    uint64_t peak_floor_bytes, peak_heap_bytes;
    uint64_t overrun_bytes; /* the most that it has used while it was far past its plan */

    bool measuring;          /* a whole collection has been ordered, and is yet to be seen */
    bool ran_freely;         /* a whole cycle has ended unordered since the live data last grew */
    bool probing;            /* the order is to measure steady data */
    bool collected;          /* it has told the sizes of a collection */
    uint64_t whole_pause_ns; /* of the last whole collection */
    uint64_t probing_ns;     /* the time that measuring steady data has taken */
    uint64_t age_ns;
    uint64_t retained_bytes; /* the most that younger collections have left since a whole one */
    uint64_t built_bytes;    /* the part of that from cycles in which most new objects survived */
    uint64_t unseen_bytes;   /* the most that was probably alive since the last collection */
    uint64_t cycle_bytes;    /* the most that was in use since then */
    uint64_t step_bytes;     /* the last rise in use from one report to the next */
    double last_survival;    /* the part of the last cycle's allocation that survived */
    double new_survival;     /* and the part of this cycle's that is expected to */
    double old_survival;     /* likewise for what younger collections leave */
    double reserve;          /* the copy reserve, over the live data */

    double allowed_part;           /* of its break-even headroom, in the present cycle */
    double ample_pause_ns;         /* its time in collection, had it been allowed all of that */
    uint64_t ample_headroom_bytes; /* and the most headroom that it would then have used */
    double free_headroom;          /* without a loan; the mean, weighted by those pauses */
};

/* A reading of the kernel's charge, and the most that the heaps have claimed since. */
struct demand_reading {
    uint64_t charged_bytes, claimed_bytes;
};

/* A zeroed group is empty. */
struct group_demand {
    uint64_t sums[DEMAND_PARTS]; /* over the heaps that exist now */
    uint64_t members;
    struct control_recommendation past; /* the worst that earlier sets of heaps have needed */

    /* A heap's growth shows in the charge before it does in its statistics. So a reading waits for
     * one round of reports, and the highest reading that came meanwhile waits for the next. */
    struct demand_reading settling, next;
    uint64_t round, round_start_ns, reported;

    uint64_t other_bytes;      /* outside the heaps, by the last reading that has settled */
    uint64_t peak_other_bytes; /* since the set of heaps last changed */
    uint64_t file_bytes;
    uint64_t residue_bytes;    /* of heaps that have ended, and is yet to be freed */
    uint64_t residue_until_ns; /* UNLIMITED until the next reading */
};

/* `reason` is the collector_reason of the heap's registration. */
void demand_add_heap(struct group_demand *group, struct heap_demand *heap, const char *collector,
                     const char *reason);
void demand_remove_heap(struct group_demand *group, struct heap_demand *heap);

/* Call whenever the heap has written its statistics. */
void demand_note_statistics(struct group_demand *group, struct heap_demand *heap,
                            const struct gca_statistics *statistics);

/* Whether a whole collection should measure the heap's live data now. If so, the caller must order
 * it. Unless `thorough`, data that seems steady is measured only while that costs little. */
bool demand_take_measurement(struct heap_demand *heap, bool thorough);

/* A heap that takes a target size gets no orders. A thorough summary holds it to this size instead,
 * so that it collects often by itself. */
uint64_t demand_held_size(const struct heap_demand *heap);

/* `charged_bytes` is all that the group holds and the kernel cannot reclaim without swap, and
 * `file_bytes` what it maps from files. */
void demand_note_memory(struct group_demand *group, uint64_t charged_bytes, uint64_t file_bytes,
                        uint64_t now_ns);

/* Fills in all but `peak_resident_bytes` and `elapsed_ns`, which are 0. */
struct control_recommendation demand_recommend(const struct group_demand *group);

/* Raises the limits for memory that the readings are known to have missed. */
void demand_allow_for(struct control_recommendation *recommendation, uint64_t missed_bytes);

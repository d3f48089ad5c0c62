/* A numerical model of a program on libgc: stock, or steered as the adapter would steer it. */
#pragma once

#include "unit.h"

#include "policy/capacity.h"
#include "policy/scheduler.h"
#include "policy/thresholds.h"

#define MODEL_BLOCK (32 * KIB)
#define MODEL_ROOTS (300 * KIB)
/* libgc's largest growth, and the number of collections after which it unmaps a free block. */
#define MODEL_GROWTH_MAX (8 * MIB)
#define MODEL_UNMAP_AFTER 6
/* libgc's block headers take 1/DIVISOR of its heap. */
#define MODEL_HEADERS_DIVISOR 14

/* A stretch of a program's life. */
struct phase {
    uint64_t bytes;         /* allocated in all */
    uint64_t drop_percent;  /* of the live data, at the start */
    uint64_t keep_percent;  /* of what is allocated */
    uint64_t owned_percent; /* malloc'ed for each byte allocated, and freed by finalizers */
    uint64_t frame_bytes;   /* allocated at a time with collection disabled; or 0 */
    uint64_t collections;   /* that the program makes itself at the end */
    uint64_t spike_bytes;   /* then taken by a child for a moment, or by malloc */
};

struct program {
    uint64_t divisor, preexpanded_bytes;
    bool atomic;       /* its data holds no pointers */
    bool malloc_keeps; /* what finalizers free stays resident */
    /* If false, libgc collects rather than split a free block, as it does for large objects. */
    bool fills_heap;
    bool grows_once; /* libgc collects rather than grow twice in a cycle */
    struct phase phases[8];
};

struct run {
    const struct program *program;
    uint64_t live_bytes, marked_bytes, used_bytes, capacity_bytes;
    uint64_t cycle_peaks[MODEL_UNMAP_AFTER]; /* the latest is first; the greatest is resident */
    uint64_t owned_bytes, malloc_bytes, headers_bytes;
    uint64_t peak_bytes, collections, now_ns;
    bool finalized, grown;

    /* Under advice only. */
    struct gca_scheduler *scheduler;
    struct gca_stock_facts facts;
    uint64_t limit_bytes, pool_bytes, lazy_bytes;
    bool unbounded; /* only the share bounds the heap, and not the surplus */
};

static inline uint64_t run_resident(const struct run *run)
{
    uint64_t resident = 0;

    for (size_t i = 0; i < MODEL_UNMAP_AFTER; i++)
        resident = max_u64(resident, run->cycle_peaks[i]);
    return resident;
}

/* What the kernel could not take back. */
static inline uint64_t run_charge(const struct run *run)
{
    return max_u64(sat_sub(run_resident(run), run->lazy_bytes), run->used_bytes) +
           run->headers_bytes + run->malloc_bytes;
}

static inline struct gca_sizes run_sizes(const struct run *run)
{
    return (struct gca_sizes){run->used_bytes, run->used_bytes, run_resident(run),
                              run->capacity_bytes};
}

/* libgc's min_bytes_allocd, written independently of policy/stock.c. */
static inline uint64_t run_stock_headroom(const struct run *run)
{
    uint64_t scanned = run->program->atomic ? run->marked_bytes / 4 : 2 * run->marked_bytes;

    return (scanned + MODEL_ROOTS) / run->program->divisor;
}

/* Does the advisor's work: measures the limit, and borrows. */
static inline void run_update(struct run *run)
{
    struct gca_scheduler *scheduler = run->scheduler;
    struct gca_sizes sizes = run_sizes(run);
    uint64_t outside = run->malloc_bytes + run->headers_bytes;
    struct gca_level level = {run->limit_bytes,
                              sat_sub(run->limit_bytes, sizes.heap_bytes + outside)};
    struct gca_tenants tenants = {sizes.heap_bytes, sizes.heap_bytes + outside, run->marked_bytes};
    struct gca_grant grant = {.policy = GCA_DEFAULT_POLICY};

    gca_grant_set_share(
        &grant, gca_capacity_estimate(&(struct gca_capacity_estimator){0}, &level, &tenants, 1)
                    .capacity_bytes);
    run->facts.lazy_bytes = run->lazy_bytes;
    scheduler->view.surplus.bounded = !run->unbounded;
    scheduler->view.surplus.stock.facts = run->facts;
    gca_surplus_note_use(&scheduler->view.surplus, sizes.used_bytes);
    gca_surplus_note_outside(&scheduler->view.surplus, outside, 0, level.available_bytes);
    gca_scheduler_grant(scheduler, &grant);
    gca_surplus_lend(&scheduler->view.surplus,
                     min_u64(gca_scheduler_wanted_loan(scheduler, &sizes), run->pool_bytes),
                     run->pool_bytes);
    gca_scheduler_grant(scheduler, &grant);
}

static inline void run_collect(struct run *run)
{
    uint64_t before = run->used_bytes, pause_ns = run->live_bytes + MODEL_ROOTS;

    run->used_bytes = run->marked_bytes = run->live_bytes;
    memmove(run->cycle_peaks + 1, run->cycle_peaks, sizeof(run->cycle_peaks) - sizeof(uint64_t));
    run->cycle_peaks[0] = run->used_bytes;
    run->finalized = run->owned_bytes > 0;
    run->owned_bytes = 0;
    run->malloc_bytes = run->program->malloc_keeps ? run->malloc_bytes : 0;
    run->grown = false;
    run->collections++;
    run->now_ns += pause_ns;
    if (!run->scheduler)
        return;
    struct gca_sizes after = run_sizes(run);
    *(run->program->atomic ? &run->facts.atomic_bytes : &run->facts.pointer_bytes) =
        run->live_bytes;
    run->scheduler->view.surplus.stock.facts = run->facts;
    gca_scheduler_collected(run->scheduler, &after, before, pause_ns, run->now_ns);
    gca_scheduler_check(run->scheduler);
    run_update(run);
    if (gca_surplus_is_exceeded(&run->scheduler->view.surplus, &after, 0))
        run->lazy_bytes = after.heap_bytes - after.used_bytes;
}

static inline void run_follow_advice(struct run *run, bool may_collect)
{
    run_update(run);
    for (int round = 0; round < 6; round++) {
        struct gca_sizes sizes = run_sizes(run);
        struct gca_verdict verdict =
            gca_scheduler_decide(run->scheduler, &sizes, MODEL_BLOCK, run->now_ns);

        if (verdict.action == GCA_COLLECT && may_collect) {
            run_collect(run);
        } else if (verdict.action == GCA_GROW) {
            run->capacity_bytes = verdict.target_bytes;
        } else if (verdict.reason == GCA_REASON_OVER_SURPLUS) {
            run->lazy_bytes = sizes.heap_bytes - sizes.used_bytes;
        } else if (verdict.action == GCA_RELEASE) {
            for (size_t i = 0; i < MODEL_UNMAP_AFTER; i++)
                run->cycle_peaks[i] = min_u64(run->cycle_peaks[i], verdict.target_bytes);
            run->lazy_bytes = 0;
        } else {
            return;
        }
        run_update(run);
    }
    fail_msg("the advice did not come to an end");
}

/* Whether libgc would collect, by its own rule or by the one that the adapter has set. */
static inline bool run_collection_is_due(const struct run *run)
{
    const struct gca_scheduler *scheduler = run->scheduler;

    if (run->grown && run->program->grows_once)
        return true;
    if (scheduler && (run->unbounded || gca_surplus_has_loan(&scheduler->view.surplus)))
        return run->used_bytes >= scheduler->view.plan.collect_bytes;
    return run->used_bytes - run->marked_bytes >= run_stock_headroom(run);
}

static inline void run_allocate(struct run *run, const struct phase *phase, bool may_collect)
{
    const struct program *program = run->program;

    if (run->scheduler)
        run_follow_advice(run, may_collect);
    bool full = run->used_bytes + MODEL_BLOCK > run->capacity_bytes;
    bool applies_rule =
        full || (!program->fills_heap && run->used_bytes >= program->preexpanded_bytes);
    if (may_collect && ((applies_rule && run_collection_is_due(run)) ||
                        (full && run->finalized && run->owned_bytes)))
        run_collect(run);
    if (run->used_bytes + MODEL_BLOCK > run->capacity_bytes) {
        run->capacity_bytes +=
            clamp(run->capacity_bytes / program->divisor, 2 * MODEL_BLOCK, MODEL_GROWTH_MAX);
        run->grown = true;
    }
    run->used_bytes += MODEL_BLOCK;
    run->live_bytes += MODEL_BLOCK * phase->keep_percent / 100;
    run->lazy_bytes =
        min_u64(sat_sub(run->lazy_bytes, MODEL_BLOCK), sat_sub(run_resident(run), run->used_bytes));
    run->cycle_peaks[0] = max_u64(run->cycle_peaks[0], run->used_bytes);
    run->headers_bytes = max_u64(run->headers_bytes, run->used_bytes / MODEL_HEADERS_DIVISOR);
    run->owned_bytes += MODEL_BLOCK * phase->owned_percent / 100;
    run->malloc_bytes = max_u64(run->malloc_bytes, run->owned_bytes);
    run->peak_bytes = max_u64(run->peak_bytes, run_charge(run));
    run->now_ns += MODEL_BLOCK;
}

static inline void run_phase(struct run *run, const struct phase *phase)
{
    uint64_t frame = phase->frame_bytes;

    run->live_bytes -= run->live_bytes * phase->drop_percent / 100;
    run->facts.collects_when_full = phase->owned_percent > 0;
    run->facts.observes_deaths |= phase->owned_percent > 0;
    for (uint64_t done = MODEL_BLOCK; done <= phase->bytes; done += MODEL_BLOCK) {
        run_allocate(run, phase, frame == 0);
        if (frame && done % frame == 0) {
            run->facts.disabled_bytes = max_u64(run->facts.disabled_bytes, frame);
            run->facts.preexpanded_bytes = 0;
            if (run->scheduler)
                run_follow_advice(run, true);
            if (run_collection_is_due(run))
                run_collect(run);
        }
    }
    for (uint64_t i = 0; i < phase->collections; i++)
        run_collect(run);
    run->peak_bytes = max_u64(run->peak_bytes, run_charge(run) + phase->spike_bytes);
}

static inline void run_program(struct run *run)
{
    const struct program *program = run->program;

    run->capacity_bytes = max_u64(program->preexpanded_bytes, 2 * MODEL_BLOCK);
    for (size_t i = 0; i < COUNT_OF(program->phases); i++)
        run_phase(run, &program->phases[i]);
}

static inline struct run run_stock(const struct program *program)
{
    struct run run = {.program = program};

    run_program(&run);
    return run;
}

/* `run` has the program, its limit and its pool. */
static inline struct run run_advised(struct run run)
{
    struct gca_scheduler scheduler;

    gca_scheduler_init(&scheduler, &(struct gca_grant){0}, UNLIMITED, 0);
    scheduler.view.self_sizing = true;
    run.scheduler = &scheduler;
    run.facts = (struct gca_stock_facts){.root_bytes = MODEL_ROOTS,
                                         .divisor = run.program->divisor,
                                         .preexpanded_bytes = run.program->preexpanded_bytes,
                                         .grows_once = run.program->grows_once,
                                         .steerable = true};
    run_update(&run); /* as registration does */
    run_program(&run);
    run.scheduler = NULL;
    return run;
}

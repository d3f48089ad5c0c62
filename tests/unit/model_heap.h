/* A heap that exists only as numbers, and does what a scheduler tells it. */
#pragma once

#include "unit.h"

#include "policy/scheduler.h"
#include "policy/thresholds.h"

#define MODEL_STEP (256 * KIB)

struct model {
    struct gca_scheduler scheduler;
    struct gca_sizes sizes;
    uint64_t live_bytes; /* what a collection would leave */
    uint64_t now_ns;
    uint64_t ns_per_mib_allocated, ns_per_mib_marked;
    uint64_t peak_bytes;
    unsigned collections, growths, releases;
    struct gca_decision last_collection;
};

static inline struct gca_grant grant_of(uint32_t kind, uint64_t share_bytes)
{
    struct gca_grant grant = {.policy = {kind, kind == GCA_POLICY_DIVISOR ? 4 : 0}};

    gca_grant_set_share(&grant, share_bytes);
    return grant;
}

static inline struct model model_new(struct gca_grant grant, uint64_t cap_bytes)
{
    struct model model = {
        .sizes = {.heap_bytes = MODEL_STEP, .capacity_bytes = MODEL_STEP},
        .now_ns = SECOND,
        .ns_per_mib_allocated = MILLISECOND,
        .ns_per_mib_marked = MILLISECOND,
    };

    gca_scheduler_init(&model.scheduler, &grant, cap_bytes, model.now_ns);
    return model;
}

static inline void model_collect(struct model *model)
{
    uint64_t before = model->sizes.used_bytes, after = min_u64(before, model->live_bytes);
    uint64_t pause_ns = max_u64(after / MIB, 1) * model->ns_per_mib_marked;

    model->sizes.used_bytes = model->sizes.occupied_bytes = after;
    model->now_ns += pause_ns;
    model->last_collection =
        gca_scheduler_collected(&model->scheduler, &model->sizes, before, pause_ns, model->now_ns);
    gca_scheduler_check(&model->scheduler);
    model->collections++;
}

/* Follows the advice until it is to continue or to fail, which must take only a few rounds. */
static inline struct gca_verdict model_ask(struct model *model, uint64_t request_bytes)
{
    for (int round = 0; round < 6; round++) {
        struct gca_sizes before = model->sizes;
        struct gca_decision record;
        struct gca_verdict verdict =
            gca_scheduler_decide(&model->scheduler, &before, request_bytes, model->now_ns);

        if (verdict.action == GCA_COLLECT) {
            model_collect(model);
        } else if (verdict.action == GCA_GROW || verdict.action == GCA_RELEASE) {
            model->growths += verdict.action == GCA_GROW;
            model->releases += verdict.action == GCA_RELEASE;
            if (verdict.action == GCA_GROW)
                model->sizes.capacity_bytes = verdict.target_bytes;
            else
                model->sizes.heap_bytes = verdict.target_bytes;
            assert_true(gca_scheduler_resized(&model->scheduler, &before, &model->sizes,
                                              model->now_ns, &record));
        } else {
            return verdict;
        }
    }
    fail_msg("the advice did not come to an end");
    abort();
}

static inline bool model_allocate_once(struct model *model, uint64_t bytes)
{
    struct gca_sizes *sizes = &model->sizes;

    if (model_ask(model, bytes).action == GCA_OUT_OF_MEMORY)
        return false;
    sizes->occupied_bytes = sizes->used_bytes += bytes;
    assert_true(sizes->used_bytes <= sizes->capacity_bytes);
    sizes->heap_bytes = max_u64(sizes->heap_bytes, sizes->used_bytes);
    model->peak_bytes = max_u64(model->peak_bytes, sizes->heap_bytes);
    model->now_ns += bytes * model->ns_per_mib_allocated / MIB;
    return true;
}

static inline void model_allocate(struct model *model, uint64_t bytes)
{
    for (uint64_t done = 0; done < bytes; done += MODEL_STEP)
        assert_true(model_allocate_once(model, MODEL_STEP));
}

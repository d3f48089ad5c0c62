/* The names of actions and reasons, and the text of a decision. Users rely on the names. */
#include "protocol/decision.h"

#include "system/text.h"

#include <gcadvisor/advice.h>
#include <inttypes.h>
#include <stdio.h>

static const struct {
    const char *name;
    const char *words;
} reasons[GCA_REASON_COUNT] = {
    [GCA_REASON_NONE] = {"none", "no threshold calls for a collection"},
    [GCA_REASON_RUNTIME] = {"runtime", "the program or its runtime chose to"},
    [GCA_REASON_FIRST_CROSSING] = {"first-crossing", "a threshold was crossed for the first time"},
    [GCA_REASON_RECLAIMED_ENOUGH] = {"reclaimed-enough",
                                     "a threshold was crossed where collecting reclaims enough"},
    [GCA_REASON_DIVISOR] = {"divisor", "the heap is full, and 1/N of it is newly allocated"},
    [GCA_REASON_BREAK_EVEN] = {"payoff", "a larger heap would no longer make the program faster"},
    [GCA_REASON_SHARE] = {"share", "the heap has filled its share of memory"},
    [GCA_REASON_FRAGMENTED] = {"fragmented", "partly used blocks fill the heap's share"},
    [GCA_REASON_EXHAUSTED] = {"exhausted", "live data fills the share and there is no swap; the "
                                           "heap grows on rather than collect forever"},
    [GCA_REASON_PAGING] = {"paging", "live data fills the share; the heap pages rather than "
                                     "collect forever"},
    [GCA_REASON_HEAP_LIMIT] = {"heap-limit", "the heap has reached its hard cap"},
    [GCA_REASON_IDLE] = {"quiet", "the program has gone idle and may hold memory for nothing"},
    [GCA_REASON_OPERATOR] = {"operator", "gcadvisorctl asked for it"},
    [GCA_REASON_PRESSURE] = {"pressure", "the service manager reported memory pressure"},
    [GCA_REASON_DOUBLING] = {"doubling", "the heap is full and below its first threshold"},
    [GCA_REASON_NEXT_THRESHOLD] = {"next-rung",
                                   "the heap is full, and collecting here reclaims too little"},
    [GCA_REASON_DIVISOR_GROWTH] = {"divisor-growth",
                                   "the heap is full, and less than 1/N of it is newly allocated"},
    [GCA_REASON_OVER_SHARE] = {"over-share", "the heap holds more than its share allows"},
    [GCA_REASON_OVERSIZED] = {"oversized", "the heap is far larger than its live data needs"},
    [GCA_REASON_STALE] = {"stale", "memory is due to be measured again"},
    [GCA_REASON_BUSY] = {"busy", "another thread is reporting; this is the last advice given"},
    [GCA_REASON_DESCRIPTORS] = {"descriptors",
                                "descriptors are running out, and finalizers may close some"},
    [GCA_REASON_GROWING] =
        {"growing", "live data is growing towards the share, and short cycles keep it compact"},
    [GCA_REASON_SURPLUS] = {"surplus", "the heap holds all that it may beyond stock libgc"},
    [GCA_REASON_OUTSIDE] = {"outside", "memory outside the heap has grown, and garbage may own it"},
    [GCA_REASON_OVER_SURPLUS] = {"over-surplus",
                                 "the heap holds more than it may beyond stock libgc"},
    [GCA_REASON_NO_MEMORY] = {"no-memory", "the collector could get no memory for the request"},
    [GCA_REASON_DEFAULT_SIZE] = {"default-size", "the runtime's defaults give the heap this size"},
    [GCA_REASON_SHARE_BOUND] = {"share-bound",
                                "a larger heap would not fit in its share of memory"},
    [GCA_REASON_LOAN_BOUND] =
        {"loan-bound",
         "a larger heap would exceed the runtime's default size by more than its loan"},
    [GCA_REASON_WANTED] = {"wanted", "memory is wanted elsewhere, and data may have died"},
};

const char *gca_action_name(uint32_t action)
{
    static const char *const names[] = {
        [GCA_CONTINUE] = "continue",
        [GCA_COLLECT] = "collect",
        [GCA_GROW] = "grow",
        [GCA_RELEASE] = "release",
        [GCA_UPDATE] = "update",
        [GCA_OUT_OF_MEMORY] = "out-of-memory",
        [GCA_ACTION_RESIZE] = "resize",
    };

    return action < COUNT_OF(names) ? names[action] : "unknown";
}

const char *gca_reason_name(uint32_t reason)
{
    return reason < GCA_REASON_COUNT ? reasons[reason].name : "unknown";
}

const char *gca_reason_words(uint32_t reason)
{
    return reason < GCA_REASON_COUNT ? reasons[reason].words : "a reason from a later release";
}

void gca_decision_format(const struct gca_decision *decision, char text[GCA_DECISION_TEXT_MAX])
{
    char pause[48] = "";

    if (decision->action == GCA_OUT_OF_MEMORY) {
        snprintf(text, GCA_DECISION_TEXT_MAX, "%s for %s more (heap %s, live %s, share %s): %s",
                 gca_action_name(decision->action), SIZE_TEXT(decision->request_bytes),
                 SIZE_TEXT(decision->heap_bytes), SIZE_TEXT(decision->live_bytes),
                 SIZE_TEXT(decision->share_bytes), gca_reason_words(decision->reason));
        return;
    }
    if (decision->action == GCA_ACTION_RESIZE) {
        snprintf(text, GCA_DECISION_TEXT_MAX, "%s %s -> %s (live %s, share %s): %s",
                 gca_action_name(decision->action), SIZE_TEXT(decision->before_bytes),
                 SIZE_TEXT(decision->after_bytes), SIZE_TEXT(decision->live_bytes),
                 SIZE_TEXT(decision->share_bytes), gca_reason_words(decision->reason));
        return;
    }
    if (decision->action == GCA_COLLECT)
        snprintf(pause, sizeof(pause), " in %" PRIu64 ".%" PRIu64 " ms",
                 decision->pause_ns / MILLISECOND, decision->pause_ns / (MILLISECOND / 10) % 10);
    snprintf(text, GCA_DECISION_TEXT_MAX, "%s %s -> %s%s (threshold %s, share %s): %s",
             gca_action_name(decision->action), SIZE_TEXT(decision->before_bytes),
             SIZE_TEXT(decision->after_bytes), pause,
             decision->threshold_bytes == UNLIMITED ? "none" : SIZE_TEXT(decision->threshold_bytes),
             SIZE_TEXT(decision->share_bytes), gca_reason_words(decision->reason));
}

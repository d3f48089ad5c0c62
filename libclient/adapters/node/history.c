/* Keeps a heap's totals, and follows the rules of V8's heap controller for its default size. */
#include "adapters/node/history.h"

/* V8's old space may grow by a factor between these two, and by at least the step. The greatest
 * factor is for a maximum of 2 GiB or more; below that it falls linearly from 2 to 1.3. */
#define LEAST_FACTOR 1.1
#define GREATEST_FACTOR 4.0
#define SMALL_HEAP_FACTOR 1.3
#define LARGE_HEAP_FACTOR 2.0
#define SMALL_HEAP_BYTES (256 * MIB)
#define LARGE_HEAP_BYTES (2 * GIB)
#define LEAST_STEP_BYTES (8 * MIB)
/* Within those bounds, V8 aims to spend this part of the time on whole collections. */
#define COLLECTION_TIME_AIM 0.03
/* Most marking is concurrent, so we cannot time it. This is a fast machine's speed, which errs
 * towards a small default size. */
#define MARKED_BYTES_PER_NS 1.0
/* V8 starts a whole collection when external memory has grown by this much. */
#define EXTERNAL_STEP_BYTES (64 * MIB)

static double greatest_factor(uint64_t maximum_bytes)
{
    if (maximum_bytes >= LARGE_HEAP_BYTES)
        return GREATEST_FACTOR;
    return SMALL_HEAP_FACTOR + (LARGE_HEAP_FACTOR - SMALL_HEAP_FACTOR) *
                                   (double)sat_sub(maximum_bytes, SMALL_HEAP_BYTES) /
                                   (double)(LARGE_HEAP_BYTES - SMALL_HEAP_BYTES);
}

static uint64_t stock_headroom(const struct stock_heap *stock, uint64_t live_bytes,
                               double promoted_per_ns)
{
    /* The part of a full old space that is allocated in the time that the aim allows per marking.
     */
    double part =
        promoted_per_ns * (1 - COLLECTION_TIME_AIM) / (MARKED_BYTES_PER_NS * COLLECTION_TIME_AIM);
    uint64_t most = sat_scale(live_bytes, greatest_factor(stock->maxima.old_bytes) - 1);
    uint64_t headroom = part < 1 ? min_u64(sat_scale(live_bytes, part / (1 - part)), most) : most;

    headroom =
        max_u64(headroom, max_u64(sat_scale(live_bytes, LEAST_FACTOR - 1), LEAST_STEP_BYTES));
    /* V8 goes at most halfway to the maximum. Past the maximum, this only guides our own split. */
    return stock->failed ? headroom
                         : min_u64(headroom, sat_sub(stock->maxima.old_bytes, live_bytes) / 2);
}

/* V8 doubles the semi-spaces each time that their capacity has survived. */
static void stock_survive(struct stock_heap *stock, uint64_t bytes)
{
    stock->survived_bytes += bytes;
    while (stock->survived_bytes > stock->semi_bytes &&
           stock->semi_bytes < stock->maxima.semi_bytes) {
        stock->survived_bytes -= stock->semi_bytes;
        stock->semi_bytes = min_u64(2 * stock->semi_bytes, stock->maxima.semi_bytes);
    }
}

static uint64_t used_bytes(const struct v8_sizes *sizes)
{
    return sizes->old_bytes + sizes->young_bytes + sizes->external_bytes;
}

void history_init(struct history *history, struct v8_sizes sizes, struct v8_maxima defaults,
                  uint64_t now_ns)
{
    *history = (struct history){
        .now = sizes,
        .live_bytes = sizes.old_bytes,
        .external_live_bytes = sizes.external_bytes,
        .collected_ns = now_ns,
        .collected_old_bytes = sizes.old_bytes,
        .cycle_start_ns = now_ns,
        .allocated_bytes = used_bytes(&sizes),
        .stock = {.maxima = defaults,
                  .semi_bytes = min_u64(sizes.semi_bytes, defaults.semi_bytes),
                  .headroom_bytes = LEAST_STEP_BYTES},
    };
}

static void set_sizes(struct history *history, struct v8_sizes sizes)
{
    history->now = sizes;
    history->external_live_bytes = min_u64(history->external_live_bytes, sizes.external_bytes);
    history->external_garbage_bytes[0] = max_u64(
        history->external_garbage_bytes[0], sizes.external_bytes - history->external_live_bytes);
}

void history_sample(struct history *history, struct v8_sizes sizes)
{
    history->allocated_bytes += sat_sub(used_bytes(&sizes), used_bytes(&history->now));
    set_sizes(history, sizes);
}

static void end_cycle(struct history *history, const struct v8_sizes *after, uint64_t now_ns)
{
    struct stock_heap *stock = &history->stock;
    uint64_t fullest = max_u64(history->now.old_bytes, after->old_bytes);
    double promoted_per_ns = (double)sat_sub(fullest, history->live_bytes) /
                             (double)max_u64(now_ns - history->cycle_start_ns, 1);

    stock->failed |= after->old_bytes > stock->maxima.old_bytes;
    stock->headroom_bytes = stock_headroom(stock, after->old_bytes, promoted_per_ns);
    stock->garbage_bytes =
        min_u64(stock->garbage_bytes + fullest - after->old_bytes, stock->headroom_bytes);
    history->live_bytes = after->old_bytes;
    history->external_live_bytes = after->external_bytes;
    history->external_garbage_bytes[1] = history->external_garbage_bytes[0];
    history->external_garbage_bytes[0] = 0;
    history->cycle_start_ns = now_ns;
    history->whole_collections++;
}

static void note_growth(struct history *history, const struct v8_sizes *after, uint64_t start_ns)
{
    uint64_t young = sat_sub(history->now.young_bytes, history->survivor_bytes);

    history->tenured_step_bytes = sat_sub(after->old_bytes, history->collected_old_bytes);
    history->growth_per_ns =
        (double)(history->tenured_step_bytes + (v8.marks_without_scavenging ? young : 0)) /
        (double)max_u64(start_ns - history->collected_ns, 1);
}

void history_collected(struct history *history, struct v8_sizes after, struct collection collection)
{
    struct stock_heap *stock = &history->stock;
    uint64_t promoted = sat_sub(after.old_bytes, history->now.old_bytes);

    history->collections++;
    history->collection_ns += collection.end_ns - collection.start_ns;
    history->promoted_bytes = collection.whole ? 0 : promoted;
    if (!collection.whole)
        note_growth(history, &after, collection.start_ns);
    history->collected_old_bytes = after.old_bytes;
    history->collected_ns = collection.end_ns;
    history->survivors_last = promoted > history->survivor_bytes / 2;
    history->survivor_bytes = after.young_bytes;
    stock_survive(stock, promoted + after.young_bytes);
    if (after.semi_bytes + V8_PAGE_BYTES < history->now.semi_bytes && !collection.asked_to_shrink) {
        stock->semi_bytes = min_u64(stock->semi_bytes, after.semi_bytes);
        stock->survived_bytes = 0;
    }
    if (collection.whole)
        end_cycle(history, &after, collection.end_ns);
    set_sizes(history, after);
}

uint64_t history_external_garbage(const struct history *history)
{
    return min_u64(max_u64(history->external_garbage_bytes[0], history->external_garbage_bytes[1]),
                   EXTERNAL_STEP_BYTES);
}

uint64_t history_default_bytes(const struct history *history)
{
    const struct stock_heap *stock = &history->stock;
    /* A smaller semi-space would have freed young Buffers sooner, in proportion. */
    double sooner =
        (double)stock->semi_bytes / (double)max_u64(history->now.semi_bytes, stock->semi_bytes);

    return history->live_bytes + stock->headroom_bytes + 2 * stock->semi_bytes +
           history->external_live_bytes + sat_scale(history_external_garbage(history), sooner);
}

uint64_t history_growth_while_marking(const struct history *history)
{
    return sat_scale(history->live_bytes, history->growth_per_ns / MARKED_BYTES_PER_NS);
}

uint64_t history_default_overshoot(const struct history *history)
{
    const struct stock_heap *stock = &history->stock;

    return stock->failed
               ? UNLIMITED
               : sat_sub(stock->maxima.old_bytes, history->live_bytes + stock->headroom_bytes) / 2;
}

uint64_t history_unfilled_bytes(const struct history *history)
{
    const struct stock_heap *stock = &history->stock;

    return sat_sub(
        stock->headroom_bytes,
        max_u64(stock->garbage_bytes, sat_sub(history->now.old_bytes, history->live_bytes)));
}

struct gca_figures history_figures(const struct history *history)
{
    return (struct gca_figures){
        .size = sizeof(struct gca_figures),
        .live_bytes = history->live_bytes + history->external_live_bytes,
        .used_bytes = used_bytes(&history->now),
        .heap_bytes = history->now.resident_bytes + history->now.external_bytes,
        .default_bytes = history->stock.failed
                             ? 0
                             : history_default_bytes(history) - history_unfilled_bytes(history),
        .allocated_bytes = history->allocated_bytes,
        .collections = history->collections,
        .whole_collections = history->whole_collections,
        .collection_ns = history->collection_ns,
    };
}

/*
 * Estimates each heap's peak of live data from the few collections that sample it, and inverts the
 * policy: it finds the limit whose share holds that peak, and the limit whose share and loan give
 * enough headroom for collection to be cheap.
 */
#include "core/demand.h"

#include "policy/rates.h"
#include "policy/sizer.h"
#include "policy/tuning.h"

#include <string.h>

/* The limit for speed aims at a 25th of the time, so that a run whose collections take a quarter
 * longer stays under a twentieth. This is the time outside collection, over the time in it. */
#define FAST_RATIO 24
/* `adaptive` collects at its first threshold, 0.40 of the share, whenever that gives 6·C. A heap
 * that takes a target size gets as much room, for its copy reserve or its overrun. */
#define FIRST_THRESHOLD 0.40
/* A collection that comes within 1/DIVISOR of the planned headroom was the program's own choice, so
 * more memory would not have put it off. */
#define UNPLANNED_DIVISOR 2
/* About this part of the mapped files is code that keeps running, and so must stay resident. The
 * rest served the start, or was only mapped because a neighbouring page was. */
#define HOT_FILE_DIVISOR 8
/* An estimate of the peak errs high, so it gets only the room that the JVM's ceiling demands, which
 * is twice the least headroom of a target. Memory outside the heaps may vary by as much. */
#define SPARE_DIVISOR 16
/* A heap that asks before it allocates passes its plan by more than 1/DIVISOR only for a large
 * object or while collection is disabled. A limit would not prevent either. */
#define OVERRUN_DIVISOR 8
/* Survivors of a long cycle pin far more blocks than they would under a limit, where the next
 * allocations fill the holes. So 1/DIVISOR of the holes count, up to L/LIVE_DIVISOR. Those that
 * remain although a lack of memory has shortened the cycles all count. */
#define HOLES_DIVISOR 4
#define HOLES_LIVE_DIVISOR 3
/* Live data is measured once it has probably passed its peak by max(MIN, peak/DIVISOR). That bounds
 * the error of the estimate, at the cost of marking the final peak DIVISOR + 1 times. */
#define MEASURE_DIVISOR 6
#define MEASURE_MIN (2 * MIB)
/* Data that seems steady is measured once the memory in use has passed its peak by
 * max(MEASURE_MIN, peak/DIVISOR), which is about the headroom that the least limit would leave. */
#define PROBE_DIVISOR 8
/* Unless a summary is thorough, that may take 1/DIVISOR of the heap's time. */
#define PROBE_BUDGET_DIVISOR 10
/* A runtime's young generation needs a few MiB, however little is alive. */
#define HELD_HEADROOM_MIN (8 * MIB)
/* Steady live data varies by less than 1/DIVISOR from one collection to the next. */
#define DROP_DIVISOR 16
/* An idle heap sends no report, so a round of reports ends after the longest gap between two of an
 * active one, and half as much again. */
#define ROUND_MAX_NS (REREAD_MAX_NS + REREAD_MAX_NS / 2)
/* The time that a runtime may take from ending its heap to giving the memory back. */
#define RESIDUE_NS SECOND
/* 16 TiB: more than any real heap, and small enough for any sum of parts. */
#define SIZE_MAX_BYTES (UINT64_C(1) << 44)

struct runtime_traits {
    const char *collector; /* the start of its name */
    double least;          /* the least share, over the live data that a collection has found */
    double floating;       /* the part of a cycle's allocation that this wrongly calls live */
    double likely;         /* the least share, over the likely peak */
    double tables;         /* its tables outside the heap, over the heap's peak size */
    double stock_headroom; /* without advice, over the live data; 0 if libgc's rule applies */
    unsigned held_back;    /* the heap may not fill 1/held_back of a loan */
};

/* With less headroom than an eighth of its live data, a heap does little but collect. */
#define WORKING_SHARE (1 + 1.0 / ASSURED_DIVISOR)
#define SPARE_SHARE (1 + 1.0 / SPARE_DIVISOR)
/* A JVM needs that headroom below the agent's ceiling, which is 15/16 of the share. */
#define JVM_SHARE (WORKING_SHARE * 16 / 15)

static const struct runtime_traits all_traits[] = {
    /* libgc has a header of about 300 bytes for each 4 KiB block of small objects. */
    {"libgc", WORKING_SHARE, 0, SPARE_SHARE, 1.0 / 16, 0, SURPLUS_TABLES_DIVISOR},
    /* G1 has up to two mark bitmaps, of a 64th each, and three card tables, of a 512th each. */
    {"jvm-g1", JVM_SHARE, 0, SPARE_SHARE, 1.0 / 27, 1.0 / 4, SURPLUS_TABLES_DIVISOR},
    /* ZGC collects while the program allocates, and needs free pages to relocate to. */
    {"jvm-zgc", 3.0 / 2, 0, JVM_SHARE, 0, 1.0 / 4, SURPLUS_TABLES_DIVISOR},
    /* Serial and Parallel promote little garbage, so their estimates do not err high. */
    {"jvm", JVM_SHARE, 0, JVM_SHARE, 0, 1.0 / 4, SURPLUS_TABLES_DIVISOR},
    /* V8 keeps an empty semi-space, grows while it marks, and compacts into fresh pages. Under the
       tightest limits that it survives, its heap peaks at about a third above its live data. */
    {"v8", 4.0 / 3, 0, SPARE_SHARE, 0, 1.0 / 2, SURPLUS_TABLES_DIVISOR},
    /* Go may overrun even its shortest cycle by a quarter. It calls live whatever is allocated
       while it marks, which its pacer plans for the last 5% to 30% of a cycle. */
    {"go", 5.0 / 4, 1.0 / 8, SPARE_SHARE, 0, 1, SURPLUS_TABLES_DIVISOR},
    /* Our own collectors borrow only when they replace libgc. */
    {"", WORKING_SHARE, 0, SPARE_SHARE, 0, 0, SURPLUS_LAYOUT_DIVISOR},
};

static const struct runtime_traits *find_traits(const char *collector)
{
    const struct runtime_traits *traits = all_traits;

    while (strncmp(collector, traits->collector, strlen(traits->collector)) != 0)
        traits++;
    return traits;
}

/* `part` over `whole`, from 0 to 1; `fallback` if `whole` is 0. */
static double fraction(uint64_t part, uint64_t whole, double fallback)
{
    return whole ? (double)min_u64(part, whole) / (double)whole : fallback;
}

static void rank_live(struct heap_demand *heap, uint64_t live_bytes)
{
    uint64_t *top = heap->top_live_bytes;

    heap->past_peak = live_bytes < top[0];
    top[1] = max_u64(top[1], min_u64(top[0], live_bytes));
    top[0] = max_u64(top[0], live_bytes);
}

/* A release that predates the three fields has only its live data to show. */
static void fill_in_collection(const struct heap_demand *heap, struct gca_statistics *now)
{
    if (now->collected_from_bytes || !now->collections)
        return;
    now->whole_collections = heap->whole_collections + (now->live_bytes != heap->live_bytes);
    now->collected_from_bytes = sat_add(heap->live_bytes, heap->headroom_bytes);
    now->collected_to_bytes = now->live_bytes;
}

/* A survival rate that has fallen shows that the program stopped building data during the cycle, so
 * it is expected to fall by the same factor again. */
static void note_survival(struct heap_demand *heap, const struct gca_statistics *now)
{
    double rate = fraction(sat_sub(now->collected_to_bytes, heap->survived_bytes),
                           sat_sub(now->collected_from_bytes, heap->survived_bytes), 0);

    heap->new_survival =
        heap->collected && rate < heap->last_survival ? rate * rate / heap->last_survival : rate;
    if (rate * BUILDING_DIVISOR > 1)
        heap->built_bytes =
            sat_add(heap->built_bytes, now->collected_to_bytes - heap->survived_bytes);
    heap->last_survival = rate;
    heap->survived_bytes = now->collected_to_bytes;
    heap->unseen_bytes = heap->cycle_bytes = 0;
    heap->collected = true;
}

static void note_whole_collection(struct heap_demand *heap, const struct gca_statistics *now)
{
    uint64_t live = now->live_bytes, holes = sat_sub(now->floor_bytes, now->collected_to_bytes);

    holes = max_u64(min_u64(holes / HOLES_DIVISOR, live / HOLES_LIVE_DIVISOR),
                    sat_scale(holes, 1 - heap->allowed_part));
    heap->old_survival =
        fraction(sat_sub(live, heap->live_bytes), sat_sub(heap->retained_bytes, heap->live_bytes),
                 heap->old_survival);
    heap->retained_bytes = heap->built_bytes = 0;
    heap->ran_freely = !heap->measuring || (heap->probing && heap->ran_freely);
    heap->measuring = heap->probing = false;
    heap->whole_collections = now->whole_collections;
    if (live >= heap->top_live_bytes[0])
        heap->floating_bytes =
            sat_scale(sat_sub(now->collected_from_bytes, heap->live_bytes), heap->traits->floating);
    rank_live(heap, live);
    heap->peak_floor_bytes = max_u64(heap->peak_floor_bytes, sat_add(live, holes));
    /* Only a copy reserve makes the used bytes exceed the live ones just after a collection. */
    if (!now->target_bytes)
        heap->reserve = fraction(sat_sub(now->collected_to_bytes, live), live, 0);
}

/* What younger collections have left since a whole one, in cycles where most objects survived. */
static uint64_t built(const struct heap_demand *heap)
{
    return min_u64(sat_sub(heap->retained_bytes, heap->live_bytes), heap->built_bytes);
}

/* The live data, and the part of what younger collections have left since that is probably alive.
 */
static uint64_t old_live(const struct heap_demand *heap)
{
    uint64_t promoted = sat_sub(heap->retained_bytes, heap->live_bytes);

    return sat_add(heap->live_bytes, max_u64(sat_scale(promoted, heap->old_survival), built(heap)));
}

/* The most that has been in use and that no collection has shown to be garbage. */
static uint64_t unexamined(const struct heap_demand *heap)
{
    return max_u64(heap->retained_bytes, heap->cycle_bytes);
}

/* A whole collection shows what is alive at its time, and not what was before. So it does not
 * refute what younger collections saw being built. If it finds that old data has died, then the
 * peak came earlier, and may have been all that was in use. */
static void note_missed_peak(struct heap_demand *heap, const struct gca_statistics *now)
{
    uint64_t before = sat_sub(heap->live_bytes, heap->floating_bytes);

    heap->peak_built_bytes =
        max_u64(heap->peak_built_bytes, sat_add(heap->live_bytes, built(heap)));
    if (now->live_bytes < before - before / DROP_DIVISOR)
        heap->before_drop_bytes =
            max_u64(heap->before_drop_bytes, max_u64(unexamined(heap), now->collected_from_bytes));
}

/* Only a heap that takes a target size tells the sizes of its younger collections. */
static void note_collections(struct heap_demand *heap, const struct gca_statistics *now)
{
    bool whole = now->whole_collections != heap->whole_collections;

    if (whole)
        note_missed_peak(heap, now);
    if (whole ||
        (now->target_bytes && now->collections != heap->collections && now->collected_to_bytes))
        note_survival(heap, now);
    if (whole)
        note_whole_collection(heap, now);
    if (now->target_bytes)
        heap->retained_bytes = max_u64(heap->retained_bytes, heap->survived_bytes);
    heap->collections = now->collections;
}

static void note_sizes(struct heap_demand *heap, const struct gca_statistics *now)
{
    uint64_t fresh = sat_scale(sat_sub(now->used_bytes, heap->survived_bytes), heap->new_survival);

    /* The statistics may have been read too seldom to show the collection that found the peak. */
    if (now->peak_live_bytes > heap->top_live_bytes[0] && heap->whole_collections)
        heap->top_live_bytes[0] = heap->top_live_bytes[1] = now->peak_live_bytes;
    heap->live_bytes = now->live_bytes;
    heap->unseen_bytes = max_u64(heap->unseen_bytes, sat_add(old_live(heap), fresh));
    heap->cycle_bytes = max_u64(heap->cycle_bytes, now->used_bytes);
    if (now->target_bytes && now->used_bytes > heap->used_bytes)
        heap->step_bytes = now->used_bytes - heap->used_bytes;
    heap->peak_heap_bytes = max_u64(heap->peak_heap_bytes, now->heap_bytes);
    if (!now->target_bytes && now->used_bytes - now->used_bytes / OVERRUN_DIVISOR >
                                  sat_add(now->live_bytes, heap->headroom_bytes))
        heap->overrun_bytes = max_u64(heap->overrun_bytes, now->used_bytes);
}

/* The part of its break-even headroom that the heap's share and loan allow it at present. */
static double allowed_part(const struct gca_statistics *now)
{
    uint64_t wanted = now->target_bytes ? gca_sizer_headroom(now->cost_bytes)
                                        : gca_rates_headroom(now->cost_bytes, now->live_bytes);

    /* A plan may lag behind the break-even point by a step, even with ample memory. */
    return fraction(max_u64(sat_sub(now->collect_bytes, now->live_bytes), TARGET_HEADROOM_MIN),
                    wanted - wanted / TARGET_STEP_DIVISOR, 1);
}

/* The headroom that the cycle would have had without a loan. Growing data uses it up. */
static uint64_t free_headroom(const struct heap_demand *heap, const struct gca_statistics *now)
{
    uint64_t stock = heap->traits->stock_headroom > 0
                         ? sat_scale(now->live_bytes, heap->traits->stock_headroom)
                         : gca_rates_stock_headroom(now->cost_bytes, now->live_bytes);

    return sat_sub(stock, sat_sub(now->live_bytes, heap->live_bytes));
}

/* Collections are taken to be as frequent as their headroom is small, and to cost the same. So
 * one that came early to measure stands for a part of a planned one. Returns the rest of its time.
 */
static uint64_t note_pauses(struct heap_demand *heap, const struct gca_statistics *now)
{
    uint64_t size = max_u64(now->collected_from_bytes, now->heap_bytes);
    uint64_t headroom = min_u64(heap->headroom_bytes, sat_sub(size, heap->live_bytes));
    uint64_t taken_ns = sat_sub(now->pause_total_ns, heap->pause_ns), measuring_ns = 0;
    bool whole = now->whole_collections != heap->whole_collections;

    if (whole)
        heap->whole_pause_ns = taken_ns;
    if (heap->measuring && whole) {
        uint64_t allocated = sat_sub(now->collected_from_bytes, heap->live_bytes);

        measuring_ns = sat_scale(taken_ns, 1 - fraction(allocated, heap->headroom_bytes, 1));
        headroom = heap->headroom_bytes;
        if (heap->probing)
            heap->probing_ns = sat_add(heap->probing_ns, measuring_ns);
    }
    double part = headroom > heap->headroom_bytes / UNPLANNED_DIVISOR ? heap->allowed_part : 1;
    double pause_ns = (double)sat_sub(taken_ns, measuring_ns) * part;

    if (pause_ns > 0) {
        heap->ample_pause_ns += pause_ns;
        heap->free_headroom += ((double)free_headroom(heap, now) - heap->free_headroom) * pause_ns /
                               heap->ample_pause_ns;
        heap->ample_headroom_bytes =
            max_u64(heap->ample_headroom_bytes, sat_scale(headroom, 1 / part));
    }
    heap->pause_ns = max_u64(heap->pause_ns, now->pause_total_ns);
    return measuring_ns;
}

/* A neighbour may lower the plan below what is used already, so a cycle's highest plan counts. */
static void note_plan(struct heap_demand *heap, const struct gca_statistics *now)
{
    uint64_t headroom = sat_sub(
        now->collect_bytes == UNLIMITED ? now->heap_bytes : now->collect_bytes, now->live_bytes);

    if (now->collections == heap->collections && headroom < heap->headroom_bytes)
        return;
    heap->headroom_bytes = headroom;
    heap->allowed_part = allowed_part(now);
}

/*
 * Collections sample the live data, so its peak lies above the highest sample by about the gap
 * between the two highest. If the highest is also the last, the data is still growing, and the
 * estimate of what has been allocated since covers that.
 */
static uint64_t likely_peak(const struct heap_demand *heap)
{
    const uint64_t *top = heap->top_live_bytes;
    uint64_t gap = heap->past_peak ? top[0] - top[1] : 0;
    uint64_t peak =
        max_u64(sat_add(top[0], gap), max_u64(heap->unseen_bytes, heap->peak_built_bytes));

    return min_u64(peak, max_u64(heap->peak_heap_bytes, top[0]));
}

static uint64_t likely_share(const struct heap_demand *heap)
{
    uint64_t found =
        sat_scale(sat_sub(heap->top_live_bytes[0], heap->floating_bytes), heap->traits->least);
    uint64_t likely = likely_peak(heap);
    /* Without its reserve a copying collector leaves objects in place, and cannot undo
     * fragmentation. */
    uint64_t room =
        max_u64(sat_scale(likely, heap->traits->likely - 1), sat_scale(likely, heap->reserve));

    return max_u64(max_u64(found, sat_add(likely, room)),
                   max_u64(heap->peak_floor_bytes, heap->overrun_bytes));
}

/* A program may start to build data at any time, and end before a collection has seen it. A heap
 * that takes a target size reports by the clock, so it may have gone a step further. */
static uint64_t unexamined_share(const struct heap_demand *heap)
{
    uint64_t bytes = max_u64(sat_add(unexamined(heap), heap->step_bytes), heap->before_drop_bytes);

    /* The heap has held all of that, though another run will collect at other times. */
    return min_u64(sat_scale(bytes, heap->traits->least),
                   sat_scale(heap->peak_heap_bytes, SPARE_SHARE));
}

/* Every cycle may lose the same part of its ample headroom, until collection takes the time that is
 * aimed at. If it takes longer even with all of that headroom, no limit can do better. */
static void plan_for_speed(const struct heap_demand *heap, const struct gca_statistics *now,
                           uint64_t parts[DEMAND_PARTS])
{
    uint64_t mutator_ns =
        max_u64(sat_sub(now->age_ns, heap->pause_ns), now->age_ns / MUTATOR_MIN_DIVISOR);
    uint64_t ample = min_u64(heap->ample_headroom_bytes, SIZE_MAX_BYTES);
    uint64_t cost = min_u64(sat_scale(ample, heap->ample_pause_ns / (double)max_u64(mutator_ns, 1)),
                            SIZE_MAX_BYTES);
    uint64_t headroom = min_u64(FAST_RATIO * cost, ample);
    uint64_t beyond = sat_sub(headroom, sat_from_double(heap->free_headroom));

    parts[DEMAND_COST] = cost;
    parts[DEMAND_HEADROOM] = headroom;
    parts[DEMAND_FAST] = parts[DEMAND_LEAST];
    if (parts[DEMAND_UNSTEERED] || !cost)
        return;
    parts[DEMAND_FAST] =
        max_u64(parts[DEMAND_LEAST], sat_scale(parts[DEMAND_LIVE] + headroom, 1 / FIRST_THRESHOLD));
    if (now->borrows && beyond)
        parts[DEMAND_LOAN] = SURPLUS_OWN_BYTES + beyond + beyond / (heap->traits->held_back - 1);
}

static bool has_outgrown_peak(const struct heap_demand *heap)
{
    uint64_t peak = heap->top_live_bytes[0];

    return heap->unseen_bytes > sat_add(peak, max_u64(peak / MEASURE_DIVISOR, MEASURE_MIN));
}

static void assess(const struct heap_demand *heap, const struct gca_statistics *now,
                   uint64_t parts[DEMAND_PARTS])
{
    double tables = heap->traits->tables;
    bool steered = !(now->target_bytes && heap->sized_by_hand) &&
                   gca_policy_or(now->policy, GCA_DEFAULT_POLICY).kind == GCA_POLICY_ADAPTIVE;
    uint64_t live = max_u64(max_u64(heap->top_live_bytes[0], heap->peak_built_bytes),
                            has_outgrown_peak(heap) ? heap->unseen_bytes : old_live(heap));
    uint64_t likely = steered && heap->collected ? likely_share(heap) : heap->peak_heap_bytes;
    uint64_t least = steered && heap->collected ? max_u64(likely, unexamined_share(heap)) : likely;

    parts[DEMAND_HEAPS] = heap->peak_heap_bytes > 0;
    parts[DEMAND_UNCOLLECTED] = parts[DEMAND_HEAPS] && !heap->collected;
    parts[DEMAND_ESTIMATED] = parts[DEMAND_UNCOLLECTED] || live > heap->top_live_bytes[0];
    parts[DEMAND_UNSTEERED] = !steered;
    parts[DEMAND_LIVE] = heap->collected ? min_u64(live, SIZE_MAX_BYTES) : 0;
    parts[DEMAND_CLAIM] = sat_add(now->heap_bytes, sat_scale(heap->peak_heap_bytes, tables));
    parts[DEMAND_LIKELY] = sat_scale(likely, 1 + tables);
    parts[DEMAND_LEAST] = sat_scale(least, 1 + tables);
    plan_for_speed(heap, now, parts);
    for (size_t i = 0; i < DEMAND_PARTS; i++)
        parts[i] = min_u64(parts[i], SIZE_MAX_BYTES);
}

static uint64_t other_in(struct demand_reading reading)
{
    return sat_sub(reading.charged_bytes, reading.claimed_bytes);
}

static void set_parts(struct group_demand *group, struct heap_demand *heap,
                      const uint64_t parts[DEMAND_PARTS])
{
    for (size_t i = 0; i < DEMAND_PARTS; i++) {
        group->sums[i] += parts[i] - heap->parts[i];
        heap->parts[i] = parts[i];
    }
    group->settling.claimed_bytes =
        max_u64(group->settling.claimed_bytes, group->sums[DEMAND_CLAIM]);
    group->next.claimed_bytes = max_u64(group->next.claimed_bytes, group->sums[DEMAND_CLAIM]);
}

void demand_note_statistics(struct group_demand *group, struct heap_demand *heap,
                            const struct gca_statistics *statistics)
{
    struct gca_statistics now = *statistics;
    uint64_t parts[DEMAND_PARTS] = {0};
    /* While a runtime is busy collecting, and may grow, its adapter repeats the last figures. */
    bool fresh = now.used_bytes != heap->used_bytes;

    group->past.collections =
        sat_add(group->past.collections, sat_sub(now.collections, heap->collections));
    group->past.pause_ns =
        sat_add(group->past.pause_ns, sat_sub(now.pause_total_ns, heap->pause_ns));
    fill_in_collection(heap, &now);
    group->past.measuring_ns = sat_add(group->past.measuring_ns, note_pauses(heap, &now));
    note_plan(heap, &now);
    note_collections(heap, &now);
    note_sizes(heap, &now);
    assess(heap, &now, parts);
    set_parts(group, heap, parts);
    heap->used_bytes = now.used_bytes;
    heap->age_ns = now.age_ns;
    heap->by_target = now.target_bytes != 0;
    if (fresh && heap->round != group->round) {
        group->reported++;
        heap->round = group->round;
    }
}

/* Whether the unexamined memory is what keeps the least share up. */
static bool needs_probe(const struct heap_demand *heap)
{
    uint64_t peak = heap->top_live_bytes[0];
    uint64_t bytes = sat_add(peak, max_u64(peak / PROBE_DIVISOR, MEASURE_MIN));

    return heap->cycle_bytes > sat_scale(bytes, 1 + heap->reserve);
}

/* One cycle runs its course first, so that the peak of resident memory is the usual one. Memory
 * that counts for good need not be examined again. */
static bool can_afford_probe(const struct heap_demand *heap)
{
    double spared =
        1 - fraction(sat_sub(heap->used_bytes, heap->live_bytes), heap->headroom_bytes, 1);

    return heap->ran_freely && heap->cycle_bytes > heap->before_drop_bytes &&
           sat_add(heap->probing_ns, sat_scale(heap->whole_pause_ns, spared)) <=
               heap->age_ns / PROBE_BUDGET_DIVISOR;
}

uint64_t demand_held_size(const struct heap_demand *heap)
{
    uint64_t peak = heap->top_live_bytes[0];
    /* A runtime that allocates while it marks overruns its target, and so takes the rest itself. */
    double share = heap->floating_bytes ? WORKING_SHARE : heap->traits->least;

    return max_u64(sat_scale(sat_sub(peak, heap->floating_bytes), share),
                   sat_add(peak, HELD_HEADROOM_MIN));
}

bool demand_take_measurement(struct heap_demand *heap, bool thorough)
{
    /* A runtime that takes a target size answers an order with a concurrent cycle, which measures
     * no better, or with a compaction, whose copy would count as memory outside the heap. */
    if (heap->measuring || heap->parts[DEMAND_UNSTEERED] || heap->by_target)
        return false;
    bool growing = has_outgrown_peak(heap);

    heap->probing = !growing && needs_probe(heap) && (thorough || can_afford_probe(heap));
    heap->measuring = growing || heap->probing;
    return heap->measuring;
}

void demand_note_memory(struct group_demand *group, uint64_t charged_bytes, uint64_t file_bytes,
                        uint64_t now_ns)
{
    uint64_t claimed = group->sums[DEMAND_CLAIM];
    uint64_t unexplained = sat_sub(charged_bytes, sat_add(claimed, group->other_bytes));

    group->residue_until_ns = min_u64(group->residue_until_ns, now_ns + RESIDUE_NS);
    group->residue_bytes =
        now_ns < group->residue_until_ns ? min_u64(group->residue_bytes, unexplained) : 0;
    struct demand_reading reading = {charged_bytes - group->residue_bytes, claimed};
    group->file_bytes = max_u64(group->file_bytes, file_bytes);
    if (other_in(reading) >= other_in(group->next))
        group->next = reading;
    if (group->reported < group->members && now_ns - group->round_start_ns < ROUND_MAX_NS)
        return;
    if (group->settling.charged_bytes)
        group->other_bytes = other_in(group->settling);
    group->peak_other_bytes = max_u64(group->peak_other_bytes, other_in(group->settling));
    group->settling = group->next;
    group->next = (struct demand_reading){0};
    group->round++;
    group->round_start_ns = now_ns;
    group->reported = 0;
}

/* The limit under which the heaps' capacity is `share_bytes`; see policy/capacity.c. */
static uint64_t limit_for(uint64_t share_bytes, uint64_t other_bytes)
{
    /* The room in the share also absorbs some variation of the other memory. */
    uint64_t needed = sat_add(sat_add(share_bytes, other_bytes),
                              sat_sub(other_bytes, share_bytes) / SPARE_DIVISOR);

    return sat_add(needed, SAFETY_MARGIN_FIXED + share_bytes / (SAFETY_MARGIN_DIVISOR - 1));
}

static uint64_t whole_mebibytes(uint64_t bytes)
{
    return sat_add(bytes, MIB - 1) / MIB * MIB;
}

struct control_recommendation demand_recommend(const struct group_demand *group)
{
    struct control_recommendation result = group->past;
    const uint64_t *sums = group->sums;
    uint64_t other =
        max_u64(group->peak_other_bytes, max_u64(other_in(group->settling), other_in(group->next)));

    /* Heaps that came and went between two readings had the memory of the last one beside them. */
    if (!other)
        other = group->other_bytes;
    uint64_t fixed = sat_add(other, group->file_bytes / HOT_FILE_DIVISOR);
    uint64_t fast =
        max_u64(limit_for(sums[DEMAND_FAST], fixed), sat_scale(sums[DEMAND_LOAN], SURPLUS_DIVISOR));

    result.least_limit_bytes =
        max_u64(result.least_limit_bytes, whole_mebibytes(limit_for(sums[DEMAND_LEAST], fixed)));
    result.likely_limit_bytes =
        max_u64(result.likely_limit_bytes, whole_mebibytes(limit_for(sums[DEMAND_LIKELY], fixed)));
    if (whole_mebibytes(fast) >= result.fast_limit_bytes) {
        result.fast_limit_bytes = whole_mebibytes(fast);
        result.fast_hundredths =
            sat_scale(10000, fraction(sums[DEMAND_COST],
                                      sat_add(sums[DEMAND_COST], sums[DEMAND_HEADROOM]), 0));
    }
    result.peak_other_bytes = max_u64(result.peak_other_bytes, other);
    if (sums[DEMAND_LIVE] > result.peak_live_bytes) {
        result.peak_live_bytes = sums[DEMAND_LIVE];
        result.live_estimated = sums[DEMAND_ESTIMATED] != 0;
    }
    result.heaps += sums[DEMAND_HEAPS];
    result.uncollected_heaps += sums[DEMAND_UNCOLLECTED];
    result.unsteered_heaps += sums[DEMAND_UNSTEERED];
    return result;
}

/* The set of heaps is about to change, so what this set has needed is kept. */
static void end_episode(struct group_demand *group)
{
    struct control_recommendation worst = demand_recommend(group);

    worst.heaps = group->past.heaps;
    worst.uncollected_heaps = group->past.uncollected_heaps;
    worst.unsteered_heaps = group->past.unsteered_heaps;
    group->past = worst;
    group->peak_other_bytes = 0;
    group->settling = group->next = (struct demand_reading){0};
}

void demand_add_heap(struct group_demand *group, struct heap_demand *heap, const char *collector,
                     const char *reason)
{
    end_episode(group);
    /* Until a collection shows otherwise, everything may be alive. */
    *heap = (struct heap_demand){.traits = find_traits(collector),
                                 .sized_by_hand = reason[0] != '\0',
                                 .round = group->round - 1,
                                 .allowed_part = 1,
                                 .new_survival = 1,
                                 .old_survival = 1};
    group->members++;
}

void demand_remove_heap(struct group_demand *group, struct heap_demand *heap)
{
    end_episode(group);
    group->past.heaps += heap->parts[DEMAND_HEAPS];
    group->past.uncollected_heaps += heap->parts[DEMAND_UNCOLLECTED];
    group->past.unsteered_heaps += heap->parts[DEMAND_UNSTEERED];
    group->residue_bytes = sat_add(group->residue_bytes, heap->parts[DEMAND_CLAIM]);
    group->residue_until_ns = UNLIMITED;
    set_parts(group, heap, (const uint64_t[DEMAND_PARTS]){0});
    group->reported -= heap->round == group->round;
    group->members--;
}

void demand_allow_for(struct control_recommendation *recommendation, uint64_t missed_bytes)
{
    uint64_t least = whole_mebibytes(sat_add(recommendation->least_limit_bytes, missed_bytes));

    recommendation->least_limit_bytes = least;
    recommendation->likely_limit_bytes =
        whole_mebibytes(sat_add(recommendation->likely_limit_bytes, missed_bytes));
    recommendation->fast_limit_bytes = max_u64(recommendation->fast_limit_bytes, least);
}

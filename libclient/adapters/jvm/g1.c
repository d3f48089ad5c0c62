/*
 * Steers G1, which in time touches all that it has committed. It shrinks only at a remark or a full
 * collection, and grows there or after a few young pauses. It rereads its flags each time, so they
 * are set before every pause to the values that lead to the target.
 */
#include "adapters/jvm/collector.h"
#include "adapters/jvm/hotspot.h"
#include "adapters/jvm/mapping.h"

#include <string.h>

#define PERCENT 100
/* G1 divides by 100 less a free ratio. */
#define FREE_PERCENT_MAX 99
/* G1 marks whenever the old data and a full young generation would fill the heap. So that it can
 * rest between cycles, 1/DIVISOR of the headroom is kept for promotion. */
#define PROMOTION_DIVISOR 3
/* G1 may shrink the young generation to 1/DIVISOR of its room, to meet its pause goal. */
#define YOUNG_LEAST_DIVISOR 2
/* A GCTimeRatio at which any pause counts as too long. G1 then grows by twice its usual step. */
#define EAGER_TIME_RATIO 1000
#define EAGER_STEPS 2
/* A heap that is 1/DIVISOR short of its target grows at a remark instead, after PAUSES, or at once
 * if G1's least step is too large. */
#define SHORT_DIVISOR 3
#define SHORT_PAUSES 5
/* A concurrent cycle has two pauses: remark and cleanup. */
#define CYCLE_PAUSES 2

/* HotSpot's defaults. Regions are a power of two in size, and number about REGIONS. */
#define DEFAULT_REGIONS 2048
#define REGION_MIN MIB
#define REGION_MAX (32 * MIB)
/* The young generation takes up to YOUNG of the heap, and all but a tenth of the heap is used.
 * Marking starts when old data takes MARKING. A whole collection leaves the heap between LEAST and
 * MOST full. */
#define DEFAULT_YOUNG 0.6
#define DEFAULT_USED 0.9
#define DEFAULT_MARKING 0.45
#define DEFAULT_OCCUPANCY_LEAST 0.3
#define DEFAULT_OCCUPANCY_MOST 0.6
/* The heap grows when SLOW of WINDOW pauses take over a threshold of the time. That is OVERHEAD, or
 * down to OVERHEAD_MIN for a heap below half of its maximum. A step is 1/DIVISOR of what is left,
 * or down to STEP_MIN of that if the pauses were barely over the threshold. */
#define DEFAULT_SLOW_PAUSES 4
#define DEFAULT_WINDOW_PAUSES 10
#define DEFAULT_OVERHEAD (1.0 / 13)
#define DEFAULT_OVERHEAD_MIN 0.01
#define DEFAULT_STEP_DIVISOR 5
#define DEFAULT_STEP_MIN 0.2

enum knob {
    MINIMUM,
    LEAST_FREE,
    MOST_FREE,
    LEAST_YOUNG,
    MOST_YOUNG,
    TIME_RATIO,
    GROWTH,
    KNOBS
};

static const char *const knob_names[KNOBS] = {
    "MinHeapSize",
    "MinHeapFreeRatio",
    "MaxHeapFreeRatio",
    "G1NewSizePercent",
    "G1MaxNewSizePercent",
    "GCTimeRatio",
    "G1ExpandByPercentOfAvailable",
};

static struct {
    struct hotspot_flag *knobs[KNOBS], *pause_goal;
    uint64_t defaults[KNOBS];
    const size_t *used, *committed[3];
    const uint64_t *full_collections, *cycle_pauses;
    const char *cause;
    uint64_t seen_full_collections, seen_cycle_pauses, maximum_bytes;
    unsigned short_pauses;
} vm;

/* The heap that G1 would have committed without advice. */
static struct {
    uint64_t bytes;
    unsigned pauses, slow_pauses;
    double excess; /* the sum of the slow pauses' overheads beyond the threshold */
} stock;

static uint64_t used_bytes(void)
{
    return hotspot_load(vm.used);
}

static uint64_t committed_bytes(void)
{
    uint64_t bytes = 0;

    for (size_t i = 0; i < COUNT_OF(vm.committed); i++)
        bytes += hotspot_load(vm.committed[i]);
    return bytes;
}

static uint64_t default_bytes(const struct jvm_heap *heap)
{
    uint64_t size = stock.bytes ? stock.bytes : heap->settings.initial_bytes;
    uint64_t old =
        max_u64(heap->live_bytes, min_u64(heap->retained_bytes, sat_scale(size, DEFAULT_MARKING)));

    return max_u64(min_u64(old + sat_scale(size, DEFAULT_YOUNG), sat_scale(size, DEFAULT_USED)),
                   min_u64(heap->live_bytes, heap->settings.maximum_bytes));
}

/* Pauses in a larger heap are fewer and take less of the time, so this errs towards a small one. */
static void model_young_pause(const struct jvm_heap *heap, const struct jvm_pause *pause)
{
    uint64_t maximum = heap->settings.maximum_bytes;
    double overhead = (double)pause->pause_ns / (double)max_u64(pause->since_last_ns, 1);
    double threshold =
        DEFAULT_OVERHEAD * (double)min_u64(2 * stock.bytes, maximum) / (double)maximum;

    if (threshold < DEFAULT_OVERHEAD_MIN)
        threshold = DEFAULT_OVERHEAD_MIN;
    if (overhead > threshold) {
        stock.slow_pauses++;
        stock.excess += overhead - threshold;
    }
    stock.pauses += stock.slow_pauses > 0;
    if (stock.slow_pauses == DEFAULT_SLOW_PAUSES) {
        uint64_t step = min_u64(sat_sub(maximum, stock.bytes) / DEFAULT_STEP_DIVISOR, stock.bytes);

        stock.bytes += clamp(sat_scale(step, stock.excess / DEFAULT_SLOW_PAUSES / DEFAULT_OVERHEAD),
                             sat_scale(step, DEFAULT_STEP_MIN), step);
    }
    if (stock.slow_pauses == DEFAULT_SLOW_PAUSES || stock.pauses > DEFAULT_WINDOW_PAUSES) {
        stock.pauses = stock.slow_pauses = 0;
        stock.excess = 0;
    }
}

/* The defaults would have had no reason for a collection of ours, and so would not have shrunk. */
static void model_whole_collection(const struct jvm_heap *heap)
{
    uint64_t most =
        heap->forcing ? UNLIMITED : sat_scale(used_bytes(), 1 / DEFAULT_OCCUPANCY_LEAST);

    stock.bytes =
        clamp(clamp(stock.bytes, sat_scale(heap->retained_bytes, 1 / DEFAULT_OCCUPANCY_MOST), most),
              vm.defaults[MINIMUM], heap->settings.maximum_bytes);
}

/* What was promoted since the last whole collection may be alive, so it leaves some headroom. */
static uint64_t wanted_bytes(const struct jvm_heap *heap)
{
    uint64_t roomy = heap->retained_bytes + sat_sub(heap->target_bytes, heap->live_bytes) / 2;

    return min_u64(max_u64(heap->target_bytes, min_u64(roomy, heap->share_bytes)),
                   vm.maximum_bytes);
}

static void set_young(const struct jvm_heap *heap, uint64_t size_bytes)
{
    uint64_t promotion = sat_sub(size_bytes, heap->live_bytes) / PROMOTION_DIVISOR;
    uint64_t room =
        jvm_young_room(heap, size_bytes - (heap->live_bytes ? promotion : 0), heap->live_bytes);
    room = min_u64(room, jvm_young_room(heap, size_bytes, heap->retained_bytes));
    uint64_t percent = clamp(room * PERCENT / size_bytes, 1, sat_scale(PERCENT, DEFAULT_USED));

    if (heap->settings.young_by_hand)
        return;
    hotspot_set(vm.knobs[MOST_YOUNG], percent);
    hotspot_set(vm.knobs[LEAST_YOUNG], hotspot_is_by_hand(vm.pause_goal)
                                           ? min_u64(percent, vm.defaults[LEAST_YOUNG])
                                           : percent / YOUNG_LEAST_DIVISOR);
}

static void set_resizing(uint64_t minimum_bytes, uint64_t least_free, uint64_t most_free)
{
    hotspot_set(vm.knobs[MINIMUM], minimum_bytes);
    if (hotspot_is_by_hand(vm.knobs[LEAST_FREE]) || hotspot_is_by_hand(vm.knobs[MOST_FREE]))
        return;
    hotspot_set(vm.knobs[LEAST_FREE], least_free);
    hotspot_set(vm.knobs[MOST_FREE], most_free);
}

static void before_pause(const struct jvm_heap *heap)
{
    uint64_t size = wanted_bytes(heap), committed = committed_bytes();
    uint64_t free = min_u64(sat_sub(size, used_bytes()) * PERCENT / size, FREE_PERCENT_MAX);
    uint64_t step = max_u64(sat_sub(vm.maximum_bytes, committed) * EAGER_STEPS / PERCENT, 1);
    uint64_t growth = (sat_sub(size, committed) + step / 2) / step;

    /* A program that calls System.gc() may be about to need the memory for something else. */
    if (heap->releasing)
        set_resizing(vm.defaults[MINIMUM], 0, 0);
    else if (!heap->forcing && strcmp(vm.cause, "System.gc()") == 0)
        set_resizing(vm.defaults[MINIMUM], min_u64(free, vm.defaults[LEAST_FREE]),
                     min_u64(free, vm.defaults[MOST_FREE]));
    else
        set_resizing(size, free, free);
    hotspot_set(vm.knobs[GROWTH], min_u64(growth, PERCENT));
    hotspot_set(vm.knobs[TIME_RATIO], growth ? EAGER_TIME_RATIO : 0);
    set_young(heap, size);
}

static enum jvm_collection after_pause(struct jvm_heap *heap, const struct jvm_pause *pause)
{
    bool full = *vm.full_collections != vm.seen_full_collections;
    bool in_cycle = *vm.cycle_pauses != vm.seen_cycle_pauses;
    uint64_t size = wanted_bytes(heap);

    vm.seen_full_collections = *vm.full_collections;
    vm.seen_cycle_pauses = *vm.cycle_pauses;
    /* The pauses of a cycle leave eden as it is. */
    heap->retained_bytes = in_cycle ? min_u64(heap->retained_bytes, used_bytes()) : used_bytes();
    if (in_cycle && vm.seen_cycle_pauses % CYCLE_PAUSES)
        return JVM_NONE;
    if (full || in_cycle) {
        vm.short_pauses = 0;
        model_whole_collection(heap);
        return JVM_WHOLE;
    }
    vm.short_pauses = committed_bytes() < size - size / SHORT_DIVISOR ? vm.short_pauses + 1 : 0;
    model_young_pause(heap, pause);
    return JVM_PARTIAL;
}

static bool steer(const struct jvm_heap *heap)
{
    (void)heap;
    return vm.short_pauses >= (hotspot_get(vm.knobs[GROWTH]) ? SHORT_PAUSES : 1) &&
           !hotspot_is_by_hand(vm.knobs[LEAST_FREE]) && !hotspot_is_by_hand(vm.knobs[MOST_FREE]);
}

static void prepare(const struct jvm_heap *heap)
{
    const struct jvm_settings *settings = &heap->settings;
    uint64_t region = REGION_MIN, initial = settings->initial_bytes;

    for (int i = 0; i < KNOBS; i++) {
        vm.knobs[i] = hotspot_flag(knob_names[i]);
        vm.defaults[i] = hotspot_get(vm.knobs[i]);
    }
    vm.pause_goal = hotspot_flag("MaxGCPauseMillis");
    vm.maximum_bytes = heap->maximum_bytes;
    stock.bytes = initial;

    /* Larger regions would waste more memory around each large object. */
    while (region < min_u64(settings->maximum_bytes / DEFAULT_REGIONS, REGION_MAX))
        region *= 2;
    if (!hotspot_get(hotspot_flag("G1HeapRegionSize")))
        hotspot_set(hotspot_flag("G1HeapRegionSize"), region);
    if (!settings->initial_by_hand && !settings->addresses_scarce) {
        initial = clamp(heap->target_bytes, initial, heap->maximum_bytes);
        hotspot_set(hotspot_flag("InitialHeapSize"), initial);
    }
    set_young(heap, initial);
}

static bool attach(const struct jvm_heap *heap)
{
    static const char *const parts[COUNT_OF(vm.committed)] = {
        "_eden_space_committed", "_survivor_space_committed", "_old_gen_committed"};
    void *sizes = hotspot_pointer(hotspot_heap(), "G1CollectedHeap", "_monitoring_support");

    (void)heap;
    if (!sizes)
        sizes = hotspot_pointer(hotspot_heap(), "G1CollectedHeap", "_g1mm");
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        if (!(vm.committed[i] = hotspot_field(sizes, "G1MonitoringSupport", parts[i])))
            return false;
    vm.used = hotspot_field(hotspot_heap(), "G1CollectedHeap", "_summary_bytes_used");
    vm.full_collections = hotspot_counter("sun.gc.collector.1.invocations");
    vm.cycle_pauses = hotspot_counter("sun.gc.collector.2.invocations");
    vm.cause = hotspot_counter("sun.gc.cause");
    return vm.used && vm.full_collections && vm.cycle_pauses && vm.cause && jvm_mapping_attach();
}

const struct jvm_collector jvm_g1 = {
    .name = "jvm-g1",
    .flag = "UseG1GC",
    .prepare = prepare,
    .attach = attach,
    .used_bytes = used_bytes,
    .planned_bytes = committed_bytes,
    .default_bytes = default_bytes,
    .before_pause = before_pause,
    .after_pause = after_pause,
    .steer = steer,
};

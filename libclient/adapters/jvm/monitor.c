/* Keeps the figures that are common to the collectors, and decides when the target needs help. */
#include "adapters/jvm/monitor.h"

#include "adapters/jvm/hotspot.h"
#include "adapters/jvm/mapping.h"
#include "advice/advisor.h"
#include "system/process.h"

#include <pthread.h>

/* A heap is over its target by min(target/TARGET_DIVISOR, limit/LIMIT_DIVISOR). The second term is
 * within the part of the promised tenth of the limit that is never lent. */
#define OVER_TARGET_DIVISOR 2
#define OVER_LIMIT_DIVISOR 64
/* Such a heap has max(NS, PAUSES·the last order's time) to shrink by its own collections. The wait
 * doubles after each order that does not help, up to DOUBLINGS_MAX times. */
#define OVER_WAIT_NS (200 * MILLISECOND)
#define OVER_WAIT_PAUSES 4
#define OVER_DOUBLINGS_MAX 8
/* A heap has filled its target when less than 1/DIVISOR of that is left after a collection. */
#define FILLED_DIVISOR 8
/* SoftRefLRUPolicyMSPerMB is signed, and a negative value clears every soft reference. */
#define CLEAR_SOFT_REFERENCES UINT64_MAX
/* An allocation fails if native code in a critical region delays its collection this many times.
 * HotSpot's 2 would be reached more easily in a heap that is kept small. */
#define CRITICAL_RETRIES 100
/* Once no promise bounds the heap, huge pages need only SPARE of the share to be unused, and
 * 1/DIVISOR of it to be free after a collection. Each space rounds up to them. */
#define HUGE_PAGES_SPARE (16 * MIB)
#define HUGE_PAGES_FREE_DIVISOR 4
/* The ceiling leaves 1/DIVISOR of the share, for the collection that finds out what is alive and
 * for what other threads allocate before they are sampled. */
#define CEILING_DIVISOR 16
/* An object is resident before the agent hears of it. So there must be room for another like the
 * last, up to 1/DIVISOR of the ceiling. ZGC needs all of that, for the pages that it relocates to.
 */
#define NEXT_OBJECT_DIVISOR 16
/* A held heap's live data is confirmed when it has risen by max(MIN, 1/DIVISOR). */
#define CONFIRM_DIVISOR 16
#define CONFIRM_MIN (4 * MIB)

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static const struct jvm_collector *collector;
static struct jvm_heap heap;

static struct {
    struct gca_figures figures;
    uint64_t own_bytes; /* the part of the allocation that is the agent's */
    uint64_t pause_total_ns, concurrent_ns, concurrent_collections;
    uint64_t pause_start_ns, pause_end_ns, pause_end_allocated_bytes;
    uint64_t planned_share_bytes; /* the share at the last pause, or at the start */
    bool attached, pausing;
    bool outgrown; /* the defaults would have run out of memory */

    struct hotspot_flag *soft_lifetime, *maximum;
    uint64_t default_soft_lifetime;
    bool clears_soft_references;

    enum jvm_order order;   /* under way */
    enum gca_action action; /* advised, and not yet ordered */
    uint64_t order_start_ns, order_end_ns, order_allocated_bytes, over_since_ns;
    unsigned over_orders;

    uint64_t ceiling_bytes, process_ceiling_bytes, over_target_bytes;
    uint64_t confirmed_bytes; /* while `held`, the least live data since the last full collection */
    bool tight, has_neighbours;
    bool held;                 /* by a thorough summary, near its live data */
    bool process_over_ceiling; /* when the last pause ended */
    /* The collections that threads of the program wait for. A ticket is the number of one. */
    uint64_t tickets_given, tickets_ordered, tickets_served;
    enum jvm_order awaited; /* and not yet ordered */
} state;

static void sample(void)
{
    if (!state.attached || state.pausing)
        return;
    uint64_t used = collector->used_bytes();

    state.figures.allocated_bytes += sat_sub(used, state.figures.used_bytes);
    state.figures.used_bytes = used;
    heap.retained_bytes = min_u64(heap.retained_bytes, used);
    heap.live_bytes = min_u64(heap.live_bytes, used);
}

/* HotSpot keeps an unused soft reference for a time in proportion to the room below the maximum.
 * That is made the room below the default maximum, or below the share once that is outgrown. */
static void set_soft_lifetime(void)
{
    uint64_t size =
        state.outgrown ? heap.share_bytes : min_u64(heap.share_bytes, heap.settings.maximum_bytes);
    bool last_resort =
        state.order == JVM_ORDER_RELEASE && state.tickets_ordered > state.tickets_served;
    uint64_t room = last_resort ? 0 : sat_sub(size, heap.retained_bytes);
    uint64_t seen = max_u64(sat_sub(hotspot_get(state.maximum), heap.retained_bytes), room);

    state.clears_soft_references = !room;
    hotspot_exchange(state.soft_lifetime,
                     room ? state.default_soft_lifetime * room / seen : CLEAR_SOFT_REFERENCES);
}

void jvm_monitor_pause_begins(void)
{
    pthread_mutex_lock(&lock);
    if (state.attached) {
        sample();
        state.pausing = true;
        state.pause_start_ns = clock_ns(CLOCK_MONOTONIC);
        set_soft_lifetime();
        collector->before_pause(&heap);
    }
    pthread_mutex_unlock(&lock);
}

/* Survivor spaces and the collector's tables take memory that the used bytes do not show. ZGC is
 * left out, because some versions map each page three times. */
static bool is_process_over_ceiling(void)
{
    struct gca_process process;

    return state.tight && !collector->resident_bytes && gca_process_read(0, &process) >= 0 &&
           process.resident_bytes + process.swapped_bytes > state.process_ceiling_bytes;
}

static void end_pause(uint64_t now_ns)
{
    struct gca_figures *figures = &state.figures;
    struct jvm_pause pause = {
        .pause_ns = now_ns - state.pause_start_ns,
        .since_last_ns = now_ns - state.pause_end_ns,
        .allocated_bytes = figures->allocated_bytes - state.pause_end_allocated_bytes,
    };

    jvm_mapping_use_huge_pages(heap.huge_pages && !heap.releasing);
    enum jvm_collection collection = collector->after_pause(&heap, &pause);
    figures->used_bytes = collector->used_bytes();
    figures->collections += collection != JVM_NONE;
    figures->whole_collections += collection == JVM_WHOLE;
    if (collection == JVM_WHOLE || heap.retained_bytes < heap.live_bytes)
        heap.live_bytes = heap.retained_bytes;
    state.pause_total_ns += pause.pause_ns;
    state.pause_end_ns = now_ns;
    state.pause_end_allocated_bytes = figures->allocated_bytes;
    state.process_over_ceiling = is_process_over_ceiling();
    state.planned_share_bytes = heap.share_bytes;
    state.pausing = false;
}

void jvm_monitor_pause_ends(void)
{
    pthread_mutex_lock(&lock);
    if (state.pausing)
        end_pause(clock_ns(CLOCK_MONOTONIC));
    pthread_mutex_unlock(&lock);
}

uint64_t jvm_monitor_allocated(void)
{
    pthread_mutex_lock(&lock);
    sample();
    uint64_t bytes = state.figures.allocated_bytes;
    pthread_mutex_unlock(&lock);
    return bytes;
}

bool jvm_monitor_may_overrun(void)
{
    pthread_mutex_lock(&lock);
    bool may = heap.maximum_bytes > heap.settings.maximum_bytes &&
               (heap.retained_bytes > heap.settings.maximum_bytes ||
                (collector->fills_unseen && state.figures.used_bytes > state.over_target_bytes));
    pthread_mutex_unlock(&lock);
    return may;
}

/* The collection that must come before the heap grows. Up to the default maximum there is none. */
static enum jvm_order order_before_growth(uint64_t most_bytes)
{
    uint64_t used = state.figures.used_bytes;

    if (used <= heap.settings.maximum_bytes)
        return JVM_ORDER_NONE;
    if (used > most_bytes || state.process_over_ceiling)
        return JVM_ORDER_RELEASE;
    return collector->fills_unseen && !state.outgrown && used > state.over_target_bytes
               ? JVM_ORDER_FULL
               : JVM_ORDER_NONE;
}

static enum jvm_room find_room(uint64_t object_bytes, uint64_t *ticket)
{
    uint64_t next = collector->concurrent_ns ? UNLIMITED : object_bytes;
    uint64_t most = state.ceiling_bytes - min_u64(next, state.ceiling_bytes / NEXT_OBJECT_DIVISOR);

    if (state.pausing)
        return JVM_PAUSED;
    if (!*ticket) {
        sample();
        enum jvm_order order = order_before_growth(most);

        if (order == JVM_ORDER_NONE)
            return JVM_ROOM;
        if (order > state.awaited)
            state.awaited = order;
        /* A collection that is under way may have missed data that has died since. */
        *ticket = state.tickets_given = state.tickets_ordered + 1;
    }
    if (state.tickets_served < *ticket)
        return JVM_COLLECTION_DUE;
    if (heap.live_bytes <= max_u64(sat_sub(most, JVM_YOUNG_MIN), heap.settings.maximum_bytes))
        return JVM_ROOM;
    return state.has_neighbours ? JVM_NEIGHBOURS_HOLD_IT : JVM_NO_ROOM;
}

enum jvm_room jvm_monitor_find_room(uint64_t object_bytes, uint64_t *ticket)
{
    pthread_mutex_lock(&lock);
    enum jvm_room room = find_room(object_bytes, ticket);
    pthread_mutex_unlock(&lock);
    return room;
}

void jvm_monitor_order_begins(uint64_t own_bytes)
{
    pthread_mutex_lock(&lock);
    set_soft_lifetime();
    heap.forcing = true;
    heap.releasing = state.order == JVM_ORDER_RELEASE;
    state.own_bytes += own_bytes;
    state.order_allocated_bytes = state.figures.allocated_bytes;
    state.clears_soft_references = false;
    pthread_mutex_unlock(&lock);
}

/* A collector that works beside the program has kept all that was allocated meanwhile. */
static void measure_concurrent_live(void)
{
    uint64_t fresh = state.figures.allocated_bytes - state.order_allocated_bytes;

    heap.live_bytes = heap.retained_bytes = sat_sub(state.figures.used_bytes, fresh);
}

void jvm_monitor_order_ends(void)
{
    pthread_mutex_lock(&lock);
    sample();
    if (heap.forcing && collector->concurrent_ns)
        measure_concurrent_live();
    if (heap.forcing && state.order != JVM_ORDER_CONCURRENT && state.clears_soft_references &&
        heap.live_bytes > heap.settings.maximum_bytes)
        state.outgrown = true;
    heap.forcing = heap.releasing = false;
    if (state.order == JVM_ORDER_RELEASE)
        state.process_over_ceiling = false;
    state.order = JVM_ORDER_NONE;
    state.order_end_ns = clock_ns(CLOCK_MONOTONIC);
    state.over_since_ns = 0;
    pthread_mutex_unlock(&lock);
}

static struct gca_figures take_figures(void)
{
    pthread_mutex_lock(&lock);
    sample();
    struct gca_figures figures = state.figures;
    figures.size = sizeof(figures);
    figures.live_bytes = heap.live_bytes;
    figures.default_bytes = state.outgrown ? 0 : collector->default_bytes(&heap);
    figures.allocated_bytes = sat_sub(figures.allocated_bytes, state.own_bytes);
    figures.collection_ns = state.pause_total_ns;
    pthread_mutex_unlock(&lock);

    if (!state.attached)
        return figures;
    if (collector->concurrent_ns && figures.collections != state.concurrent_collections) {
        state.concurrent_ns = max_u64(state.concurrent_ns, collector->concurrent_ns());
        state.concurrent_collections = figures.collections;
    }
    figures.collection_ns += state.concurrent_ns;
    figures.heap_bytes =
        collector->resident_bytes ? collector->resident_bytes() : jvm_mapping_resident_bytes();
    return figures;
}

static void take_advice(const struct gca_target *target, uint64_t held_bytes,
                        uint64_t resident_bytes)
{
    const struct jvm_settings *settings = &heap.settings;
    bool unbounded = state.outgrown && held_bytes == UNLIMITED &&
                     sat_sub(target->share_bytes, resident_bytes) >= HUGE_PAGES_SPARE &&
                     sat_sub(target->share_bytes, heap.retained_bytes) >=
                         target->share_bytes / HUGE_PAGES_FREE_DIVISOR;

    heap.target_bytes = max_u64(target->target_bytes, settings->floor_bytes);
    /* The old generation needs its headroom beside a young one that cannot shrink. */
    if (settings->young_floor_bytes)
        heap.target_bytes =
            max_u64(heap.target_bytes, settings->young_floor_bytes + heap.live_bytes +
                                           sat_sub(target->target_bytes, heap.live_bytes) / 2);
    heap.measured_share_bytes = target->share_bytes;
    heap.share_bytes = max_u64(min_u64(target->share_bytes, held_bytes), heap.target_bytes);
    heap.maximum_bytes = jvm_settings_maximum(settings, target->limit_bytes);
    state.over_target_bytes = heap.target_bytes + min_u64(heap.target_bytes / OVER_TARGET_DIVISOR,
                                                          target->limit_bytes / OVER_LIMIT_DIVISOR);
    state.held = held_bytes != UNLIMITED;
    state.tight = target->flags & GCA_TIGHT;
    heap.huge_pages = !settings->pages_by_hand && ((target->flags & GCA_ROOMY) || unbounded);
}

/* Whether the heap has stayed over its target for so long that it will not shrink by itself. */
static bool is_stuck_over_target(uint64_t resident_bytes, uint64_t now_ns)
{
    uint64_t order_ns = state.order_end_ns - state.order_start_ns;

    if (resident_bytes <= state.over_target_bytes) {
        state.over_since_ns = state.over_orders = 0;
        return false;
    }
    if (!state.over_since_ns)
        state.over_since_ns = now_ns;
    if ((now_ns - state.over_since_ns) >> state.over_orders <
        max_u64(OVER_WAIT_NS, order_ns * OVER_WAIT_PAUSES))
        return false;
    state.over_orders += state.over_orders < OVER_DOUBLINGS_MAX;
    return true;
}

/* Only a full collection that clears soft references can show that the defaults would fail. */
static bool may_have_outgrown(void)
{
    uint64_t maximum = heap.settings.maximum_bytes;

    return !state.outgrown &&
           (heap.live_bytes > maximum ||
            (heap.retained_bytes > maximum &&
             heap.retained_bytes > heap.target_bytes - heap.target_bytes / FILLED_DIVISOR));
}

/* A target takes effect at a pause. If the share has since fallen below what the program may fill
 * until the next one, that pause must come now. */
static bool has_lost_planned_room(const struct gca_target *target)
{
    uint64_t bearable = heap.share_bytes + target->limit_bytes / OVER_LIMIT_DIVISOR;

    return collector->planned_bytes && !state.pausing && state.planned_share_bytes > bearable &&
           collector->planned_bytes() > bearable;
}

/* A concurrent cycle counts the garbage that it leaves in old regions as live. A heap that is held
 * near that figure would creep up with it, so a full collection checks each rise. */
static bool take_confirmation(void)
{
    uint64_t confirmed = min_u64(state.confirmed_bytes, heap.live_bytes);
    bool due = state.held &&
               heap.live_bytes - confirmed > max_u64(confirmed / CONFIRM_DIVISOR, CONFIRM_MIN);

    state.confirmed_bytes = due ? UNLIMITED : confirmed;
    return due;
}

static enum jvm_order choose_order(const struct gca_target *target, uint64_t resident_bytes,
                                   bool needed, uint64_t now_ns)
{
    bool stuck = is_stuck_over_target(resident_bytes, now_ns);
    /* The target's own collections take at most half of the time. */
    bool rested = now_ns - state.order_end_ns >= state.order_end_ns - state.order_start_ns;

    if (state.action == GCA_RELEASE || state.awaited == JVM_ORDER_RELEASE)
        return JVM_ORDER_RELEASE;
    if (state.awaited == JVM_ORDER_FULL || has_lost_planned_room(target))
        return JVM_ORDER_FULL;
    if ((rested && (take_confirmation() || may_have_outgrown())) || (stuck && state.tight))
        return JVM_ORDER_FULL;
    if (state.action == GCA_COLLECT || stuck || (needed && rested))
        return JVM_ORDER_CONCURRENT;
    return JVM_ORDER_NONE;
}

static enum jvm_order follow_advice(const struct gca_target *target, uint64_t resident_bytes)
{
    uint64_t now_ns = clock_ns(CLOCK_MONOTONIC);
    bool needed = collector->steer(&heap);

    if (target->action != GCA_CONTINUE && state.action != GCA_RELEASE)
        state.action = target->action;
    if (state.order != JVM_ORDER_NONE)
        return JVM_ORDER_NONE;
    state.order = choose_order(target, resident_bytes, needed, now_ns);
    state.action = GCA_CONTINUE;
    state.awaited = JVM_ORDER_NONE;
    state.tickets_ordered = state.tickets_given;
    if (state.order != JVM_ORDER_NONE)
        state.order_start_ns = now_ns;
    return state.order;
}

enum jvm_order jvm_monitor_report(struct gca_advisor *advisor)
{
    pthread_mutex_lock(&lock);
    uint64_t served = state.order == JVM_ORDER_NONE ? state.tickets_ordered : state.tickets_served;
    pthread_mutex_unlock(&lock);
    struct gca_figures figures = take_figures();
    struct gca_target target = {.size = sizeof(target)};

    /* The threads that have waited for a collection are judged by what is available after it. */
    if (served != state.tickets_served)
        gca_advisor_expire_measurement(advisor);
    gca_report_figures(advisor, &figures, &target);
    struct gca_plan_summary summary = gca_advisor_summary(advisor);
    pthread_mutex_lock(&lock);
    take_advice(&target, summary.held_bytes, figures.heap_bytes);
    state.tickets_served = served;
    state.ceiling_bytes = summary.reach_bytes - summary.reach_bytes / CEILING_DIVISOR;
    state.process_ceiling_bytes = summary.process_ceiling_bytes;
    state.has_neighbours = summary.neighbour_bytes >= target.limit_bytes / NEIGHBOURS_DIVISOR;
    enum jvm_order order =
        state.attached ? follow_advice(&target, figures.heap_bytes) : JVM_ORDER_NONE;
    pthread_mutex_unlock(&lock);
    return order;
}

void jvm_monitor_prepare(const struct jvm_collector *chosen, const struct jvm_settings *settings,
                         struct gca_advisor *advisor)
{
    collector = chosen;
    heap.settings = *settings;
    state.maximum = hotspot_flag("MaxHeapSize");
    state.soft_lifetime = hotspot_flag("SoftRefLRUPolicyMSPerMB");
    state.default_soft_lifetime = hotspot_get(state.soft_lifetime);
    jvm_monitor_report(advisor);

    /* Running out of direct memory is what makes the JVM call System.gc() for dead direct buffers,
     * so that limit does not rise with the maximum. */
    if (heap.maximum_bytes > settings->maximum_bytes) {
        hotspot_set(state.maximum, heap.maximum_bytes);
        if (!hotspot_get(hotspot_flag("DisableExplicitGC")))
            hotspot_set(hotspot_flag("MaxDirectMemorySize"), settings->maximum_bytes);
    }
    hotspot_set(hotspot_flag("GCLockerRetryAllocationCount"), CRITICAL_RETRIES);
    /* The counters are needed, but a user who turned them off wants no file for them. */
    if (!hotspot_exchange(hotspot_flag("UsePerfData"), true))
        hotspot_exchange(hotspot_flag("PerfDisableSharedMem"), true);
    collector->prepare(&heap);
}

bool jvm_monitor_attach(void)
{
    pthread_mutex_lock(&lock);
    state.attached = collector->attach(&heap);
    state.planned_share_bytes = heap.share_bytes;
    state.pause_end_ns = clock_ns(CLOCK_MONOTONIC);
    jvm_mapping_use_huge_pages(state.attached && heap.huge_pages);
    pthread_mutex_unlock(&lock);
    return state.attached;
}

/*
 * Steers Serial and Parallel, whose heaps are four contiguous spaces. No flag resizes these soon
 * enough, so the heap is committed generously, which costs little until it is touched. Between
 * pauses, the ends of eden and of the old space are drawn in to what the target allows, and the
 * pages beyond them are given back. During a pause the collector sees its own ends again.
 */
#include "adapters/jvm/collector.h"
#include "adapters/jvm/hotspot.h"
#include "adapters/jvm/mapping.h"

/* The young generation may take 1/DIVISOR of the maximum. With HotSpot's third, live data would
 * overflow the old generation sooner, and from then on every collection is a full one. */
#define YOUNG_DIVISOR 4
/* Each generation starts with at most this much committed. Its card table, a 512th, is resident. */
#define COMMITTED_MAX (512 * MIB)
/* Serial reserves addresses for a limit that is later raised by this factor, and at least as many
 * as fit below 4 GiB, where compressed references need no shift. */
#define RAISE_FACTOR 4
#define RESERVED_MIN (2 * GIB)
/* Live data fills the maximum when it leaves less than 1/DIVISOR of it. */
#define FILLED_DIVISOR 8
/* A multiple of the alignment of every space and of Parallel's compaction regions. */
#define END_ALIGNMENT (512 * KIB)
/* The first end is set while the JVM's own threads run. It leaves 1/DIVISOR of eden, which is three
 * allocation buffers, so that none of them can be allocating across it. */
#define FIRST_ROOM_DIVISOR 16
/* The whole heap is collected when promotion has left 1/DIVISOR of the headroom. */
#define HEADROOM_LEFT_DIVISOR 3

/* HotSpot's defaults. The young generation is a third of the heap, and four fifths of it are eden.
 * A full collection leaves the old generation at most three fifths full. */
#define DEFAULT_YOUNG_DIVISOR 3
#define DEFAULT_EDEN_FRACTION 0.8
#define DEFAULT_OLD_OCCUPANCY 0.6
/* After this version, the old generation grows to its maximum before it is first collected, and
 * until then Serial's young generation keeps its initial size. */
#define LAST_VERSION_THAT_COLLECTS_TO_GROW 21

enum {
    EDEN,
    FROM,
    TO,
    OLD,
    SPACES
};

static struct {
    char **spaces[SPACES]; /* a collection swaps the two survivor spaces */
    ptrdiff_t bottom_at, top_at, end_at;
    char **old_committed_end;
    char *eden_end; /* the collector's own, or NULL while it is in place */
    const uint64_t *full_collections;
    uint64_t seen_full_collections;
    uint64_t old_used_bytes; /* after the last pause */
    uint64_t large_bytes;    /* allocated straight in the old space, in the last cycle */
    bool steers_eden, discards, default_scavenge_first;
    struct hotspot_flag *compaction_interval, *scavenge_first;
    uint64_t default_compaction_interval;

    /* Only for a Serial heap that has reserved more than its maximum. */
    char **old_reserved_end;
    size_t *old_reserved_words;
    uint64_t young_reserved_bytes, reserved_bytes;
} vm;

static char **field(int space, ptrdiff_t offset)
{
    return (char **)(void *)(*vm.spaces[space] + offset);
}

static char *bottom(int space)
{
    return *field(space, vm.bottom_at);
}

static char *top(int space)
{
    return __atomic_load_n(field(space, vm.top_at), __ATOMIC_RELAXED);
}

static char **end(int space)
{
    return field(space, vm.end_at);
}

static uint64_t distance(const char *from, const char *to)
{
    return sat_sub((uintptr_t)to, (uintptr_t)from);
}

static uint64_t used(int space)
{
    return distance(bottom(space), top(space));
}

static uint64_t used_bytes(void)
{
    return used(EDEN) + used(FROM) + used(TO) + used(OLD);
}

static uint64_t planned_bytes(void)
{
    return used_bytes() + distance(top(EDEN), *end(EDEN));
}

static uint64_t aligned(uint64_t bytes)
{
    return bytes - bytes % END_ALIGNMENT;
}

static bool may_lay_out(const struct jvm_settings *settings)
{
    return !settings->young_by_hand && !settings->addresses_scarce;
}

static uint64_t young_maximum(const struct jvm_heap *heap)
{
    return aligned(max_u64(heap->maximum_bytes / YOUNG_DIVISOR,
                           heap->settings.maximum_bytes / DEFAULT_YOUNG_DIVISOR));
}

static void prepare(const struct jvm_heap *heap)
{
    uint64_t young = young_maximum(heap);

    if (!may_lay_out(&heap->settings) || young < hotspot_get(hotspot_flag("NewSize")))
        return;
    if (heap->maximum_bytes > heap->settings.maximum_bytes)
        hotspot_set(hotspot_flag("MaxNewSize"), young);
    if (heap->settings.initial_by_hand)
        return;
    uint64_t initial =
        max_u64(min_u64(young, COMMITTED_MAX) + min_u64(heap->maximum_bytes - young, COMMITTED_MAX),
                heap->settings.initial_bytes);
    hotspot_set(hotspot_flag("NewSize"), min_u64(young, COMMITTED_MAX));
    hotspot_set(hotspot_flag("InitialHeapSize"), initial);
    hotspot_set(hotspot_flag("MinHeapSize"), initial);
}

static void prepare_serial(const struct jvm_heap *heap)
{
    uint64_t reserved = jvm_settings_maximum(
        &heap->settings, max_u64(heap->maximum_bytes * RAISE_FACTOR, RESERVED_MIN));

    prepare(heap);
    /* Scripts take the maximum from PrintFlagsFinal, which would show all that is reserved. */
    if (!hotspot_get(hotspot_flag("PrintFlagsFinal")) && may_lay_out(&heap->settings) &&
        reserved > heap->maximum_bytes &&
        young_maximum(heap) >= hotspot_get(hotspot_flag("NewSize"))) {
        vm.reserved_bytes = reserved;
        hotspot_set(hotspot_flag("MaxNewSize"), young_maximum(heap));
        hotspot_set(hotspot_flag("MaxHeapSize"), reserved);
    }
}

/* Makes Serial's old generation end where the maximum for the present limit does. That maximum only
 * estimates the memory outside the heap, so a heap that fills it may have all of its share. */
static void follow_maximum(const struct jvm_heap *heap)
{
    if (!vm.reserved_bytes)
        return;
    uint64_t maximum = heap->maximum_bytes;
    if (heap->live_bytes > maximum - maximum / FILLED_DIVISOR)
        maximum = max_u64(maximum, heap->measured_share_bytes);
    uint64_t bytes = clamp(aligned(sat_sub(maximum, vm.young_reserved_bytes)),
                           distance(bottom(OLD), *vm.old_committed_end),
                           distance(bottom(OLD), jvm_mapping_end()));
    *vm.old_reserved_end = bottom(OLD) + bytes;
    *vm.old_reserved_words = (size_t)bytes / sizeof(void *);
    hotspot_set(hotspot_flag("MaxHeapSize"), vm.young_reserved_bytes + bytes);
}

static uint64_t default_eden(const struct jvm_heap *heap)
{
    const struct jvm_settings *settings = &heap->settings;
    uint64_t young = settings->initial_bytes / DEFAULT_YOUNG_DIVISOR;

    if (vm.full_collections && !vm.steers_eden)
        return distance(bottom(EDEN), *end(EDEN));
    if (settings->version <= LAST_VERSION_THAT_COLLECTS_TO_GROW)
        young = clamp(heap->live_bytes / (DEFAULT_YOUNG_DIVISOR - 1), young,
                      settings->maximum_bytes / DEFAULT_YOUNG_DIVISOR);
    return sat_scale(young, DEFAULT_EDEN_FRACTION);
}

/* A smaller eden would have promoted at least as much, up to the size at which it is collected. */
static uint64_t default_bytes(const struct jvm_heap *heap)
{
    const struct jvm_settings *settings = &heap->settings;
    uint64_t old = settings->version <= LAST_VERSION_THAT_COLLECTS_TO_GROW
                       ? settings->initial_bytes
                       : settings->maximum_bytes;

    old = max_u64(old - old / DEFAULT_YOUNG_DIVISOR,
                  sat_scale(heap->live_bytes, 1 / DEFAULT_OLD_OCCUPANCY));
    return min_u64(min_u64(heap->retained_bytes, old) + default_eden(heap),
                   settings->maximum_bytes);
}

/* The survivors will need as much again in the other survivor space. */
static uint64_t held_bytes(const struct jvm_heap *heap)
{
    return heap->retained_bytes + used(FROM);
}

static uint64_t eden_room(const struct jvm_heap *heap)
{
    uint64_t held = held_bytes(heap);

    return jvm_young_room(heap, max_u64(heap->target_bytes, held + default_eden(heap)), held);
}

static void draw_in(int space, uint64_t room_bytes)
{
    uint64_t bytes = aligned(used(space) + room_bytes + END_ALIGNMENT - 1);

    if (bytes >= distance(bottom(space), *end(space)))
        return;
    if (space == EDEN)
        vm.eden_end = *end(EDEN);
    __atomic_store_n(end(space), bottom(space) + bytes, __ATOMIC_RELAXED);
}

/* The start of the next space above this one. */
static char *boundary_above(int space)
{
    char *boundary = jvm_mapping_end();

    for (int other = 0; other < SPACES; other++)
        if (bottom(other) > bottom(space) && bottom(other) < boundary)
            boundary = bottom(other);
    return boundary;
}

static void before_pause(const struct jvm_heap *heap)
{
    /* A heap dump collects without telling agents, and may have moved the spaces. */
    if (vm.eden_end)
        *end(EDEN) = vm.eden_end < boundary_above(EDEN) ? vm.eden_end : boundary_above(EDEN);
    if (*end(EDEN) < top(EDEN))
        *end(EDEN) = boundary_above(EDEN);
    vm.eden_end = NULL;
    *end(OLD) = *vm.old_committed_end;
    if (used_bytes() != heap->retained_bytes)
        vm.large_bytes = sat_sub(used(OLD), vm.old_used_bytes);
    follow_maximum(heap);
    /* Most full collections leave some dead objects in place, to save moving the live ones. */
    hotspot_set(vm.compaction_interval, heap->forcing ? 1 : vm.default_compaction_interval);
    /* Parallel would copy the young objects twice, to a survivor space and then to the old one. */
    hotspot_set(vm.scavenge_first, vm.default_scavenge_first && !heap->forcing);
}

/* A program that has allocated large objects is likely to do so again, as it would without advice.
 */
static uint64_t large_room(const struct jvm_heap *heap)
{
    return heap->releasing
               ? 0
               : min_u64(vm.large_bytes, sat_sub(heap->share_bytes, heap->retained_bytes));
}

static void discard_beyond(int space, uint64_t room_bytes)
{
    char *boundary = boundary_above(space);

    if (room_bytes < distance(top(space), boundary))
        jvm_mapping_discard(top(space) + room_bytes, boundary);
}

static void discard(const struct jvm_heap *heap)
{
    uint64_t size = heap->releasing ? heap->settings.floor_bytes : heap->target_bytes;
    uint64_t spare = sat_sub(size, heap->retained_bytes);
    uint64_t eden = distance(top(EDEN), *end(EDEN));

    if (heap->releasing)
        eden = min_u64(eden, spare);
    /* The young objects may be copied to a survivor space or to the old one. So the share must have
     * room for the copies beside all the free pages that stay. */
    uint64_t idle = sat_sub(heap->share_bytes, heap->retained_bytes + 2 * eden + used(FROM));
    uint64_t survivors = min_u64(used(FROM), idle);
    spare = min_u64(sat_sub(spare, eden + used(FROM)), idle - survivors);
    /* What is left of the target stays resident, half of it in the old space. */
    discard_beyond(EDEN, eden);
    discard_beyond(FROM, spare / 4);
    discard_beyond(TO, survivors + spare / 4);
    discard_beyond(OLD, max_u64(spare / 2, large_room(heap)));
}

static enum jvm_collection after_pause(struct jvm_heap *heap, const struct jvm_pause *pause)
{
    bool whole = *vm.full_collections != vm.seen_full_collections;
    /* The JVM may be retrying an allocation of unknown size, which must not fail for the target's
     * sake. The old space takes it if it can. */
    bool retrying = !pause->allocated_bytes;
    bool needs_eden = retrying && sat_sub(heap->maximum_bytes, used(OLD)) <
                                      young_maximum(heap) + distance(top(EDEN), *end(EDEN));

    vm.seen_full_collections = *vm.full_collections;
    heap->retained_bytes = used_bytes();
    vm.old_used_bytes = used(OLD);
    if (vm.steers_eden && !needs_eden)
        draw_in(EDEN, eden_room(heap));
    /* Large objects go straight to the old space, and would otherwise fill it unnoticed. */
    if (!retrying)
        draw_in(OLD, max_u64(max_u64(sat_sub(heap->target_bytes, heap->retained_bytes),
                                     large_room(heap)),
                             distance(bottom(EDEN), *end(EDEN)) + used(FROM)));
    if (vm.discards)
        discard(heap);
    return whole ? JVM_WHOLE : JVM_PARTIAL;
}

static bool steer(const struct jvm_heap *heap)
{
    uint64_t headroom = sat_sub(heap->target_bytes, heap->live_bytes);

    return heap->retained_bytes > heap->live_bytes + JVM_YOUNG_MIN &&
           sat_sub(heap->target_bytes, heap->retained_bytes) < headroom / HEADROOM_LEFT_DIVISOR;
}

static bool find_space_field(const char *type, const char *name, ptrdiff_t *offset)
{
    char *found = hotspot_field(*vm.spaces[EDEN], type, name);

    if (!found)
        found = hotspot_field(*vm.spaces[EDEN], "Space", name);
    if (found)
        *offset = found - *vm.spaces[EDEN];
    return found;
}

static bool attach(const struct jvm_heap *heap, void *young, const char *young_type,
                   const char *space_type)
{
    vm.spaces[EDEN] = hotspot_field(young, young_type, "_eden_space");
    vm.spaces[FROM] = hotspot_field(young, young_type, "_from_space");
    vm.spaces[TO] = hotspot_field(young, young_type, "_to_space");
    vm.full_collections = hotspot_counter("sun.gc.collector.1.invocations");
    if (!vm.spaces[EDEN] || !vm.spaces[FROM] || !vm.spaces[TO] || !vm.spaces[OLD] ||
        !vm.full_collections || !vm.old_committed_end || !jvm_mapping_attach() ||
        !find_space_field(space_type, "_bottom", &vm.bottom_at) ||
        !find_space_field(space_type, "_top", &vm.top_at) ||
        !find_space_field(space_type, "_end", &vm.end_at) || *end(OLD) != *vm.old_committed_end)
        return false;

    /* With UseNUMA, Parallel's eden is several spaces. */
    bool one_eden = !hotspot_get(hotspot_flag("UseNUMA"));
    vm.steers_eden = one_eden && !heap->settings.young_by_hand;
    vm.discards = one_eden && !hotspot_get(hotspot_flag("AlwaysPreTouch"));
    vm.compaction_interval = hotspot_flag("MarkSweepAlwaysCompactCount");
    vm.scavenge_first = hotspot_flag("ScavengeBeforeFullGC");
    vm.default_scavenge_first = hotspot_get(vm.scavenge_first);
    vm.default_compaction_interval = hotspot_get(vm.compaction_interval);

    uint64_t eden = distance(bottom(EDEN), *end(EDEN));
    if (vm.steers_eden)
        draw_in(EDEN, max_u64(eden_room(heap), eden / FIRST_ROOM_DIVISOR));
    draw_in(OLD, max_u64(heap->target_bytes, distance(bottom(EDEN), *end(EDEN))));
    return true;
}

static void *serial_generation(const char *name)
{
    void *generation = hotspot_pointer(hotspot_heap(), "SerialHeap", name);

    return generation ? generation : hotspot_pointer(hotspot_heap(), "GenCollectedHeap", name);
}

static bool attach_serial(const struct jvm_heap *heap)
{
    void *old = serial_generation("_old_gen");
    void *addresses = hotspot_field(old, "Generation", "_virtual_space");

    vm.spaces[OLD] = hotspot_field(old, "TenuredGeneration", "_the_space");
    vm.old_committed_end = hotspot_field(addresses, "VirtualSpace", "_high");
    vm.old_reserved_end = hotspot_field(addresses, "VirtualSpace", "_high_boundary");
    vm.old_reserved_words =
        hotspot_field(hotspot_field(old, "Generation", "_reserved"), "MemRegion", "_word_size");
    if (!vm.old_reserved_end || !vm.old_reserved_words ||
        !attach(heap, serial_generation("_young_gen"), "DefNewGeneration", "ContiguousSpace"))
        return false;
    vm.young_reserved_bytes = distance(bottom(EDEN), bottom(OLD));
    follow_maximum(heap);
    return true;
}

static bool attach_parallel(const struct jvm_heap *heap)
{
    void *young = hotspot_pointer(NULL, "ParallelScavengeHeap", "_young_gen");
    void *old = hotspot_pointer(NULL, "ParallelScavengeHeap", "_old_gen");
    size_t *young_minimum = hotspot_field(young, "PSYoungGen", "_min_gen_size");

    vm.spaces[OLD] = hotspot_field(old, "PSOldGen", "_object_space");
    vm.old_committed_end = hotspot_field(hotspot_pointer(old, "PSOldGen", "_virtual_space"),
                                         "PSVirtualSpace", "_committed_high_addr");
    if (!young_minimum || !attach(heap, young, "PSYoungGen", "MutableSpace"))
        return false;
    /* Parallel's own policy would shrink the young generation below what the target allows. */
    if (vm.steers_eden)
        *young_minimum = (size_t)hotspot_get(hotspot_flag("NewSize"));
    return true;
}

const struct jvm_collector jvm_serial = {
    .name = "jvm-serial",
    .flag = "UseSerialGC",
    .fills_unseen = true,
    .prepare = prepare_serial,
    .attach = attach_serial,
    .used_bytes = used_bytes,
    .planned_bytes = planned_bytes,
    .default_bytes = default_bytes,
    .before_pause = before_pause,
    .after_pause = after_pause,
    .steer = steer,
};

const struct jvm_collector jvm_parallel = {
    .name = "jvm-parallel",
    .flag = "UseParallelGC",
    .fills_unseen = true,
    .prepare = prepare,
    .attach = attach_parallel,
    .used_bytes = used_bytes,
    .planned_bytes = planned_bytes,
    .default_bytes = default_bytes,
    .before_pause = before_pause,
    .after_pause = after_pause,
    .steer = steer,
};

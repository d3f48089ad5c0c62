/* Finds V8's and Node's functions by their mangled names, and reads V8's structures. */
#include "adapters/node/v8.h"

#include "system/error.h"

#include <dlfcn.h>
#include <pthread.h>
#include <string.h>

/* V8's classes gain members at their ends, so each copy here has this many words to spare. */
#define SPARE_WORDS 32

struct heap_statistics {
    size_t total, executable, physical, available, used, limit, malloced, external;
    size_t spare[SPARE_WORDS];
};

struct space_statistics {
    const char *name;
    size_t size, used, available;
    size_t spare[SPARE_WORDS];
};

struct resource_constraints {
    size_t code_range, max_old, max_young;
    size_t spare[SPARE_WORDS];
};

static const struct version {
    const char *prefix;

    bool pretenures_only_at_maximum, marks_without_scavenging;
} known_versions[] = {
    {"10.2.154.26", .pretenures_only_at_maximum =
                        true}, /* Node 18 from 18.16; the first ones lack an option that we pass */
    {"11.3.", .pretenures_only_at_maximum = true}, /* Node 20 */
    {"12.4."},                                     /* Node 22 */
    {"13.6.", .marks_without_scavenging = true},   /* Node 24 */
    {"14.6.", .marks_without_scavenging = true},   /* Node 26 */
};

struct v8_functions v8;

static const struct version *version;
static void (*get_heap_statistics)(struct v8_isolate *, struct heap_statistics *);
static bool (*get_space_statistics)(struct v8_isolate *, struct space_statistics *, size_t index);
static void (*configure_defaults)(struct resource_constraints *, uint64_t physical_bytes,
                                  uint64_t virtual_bytes);
static uint64_t (*total_memory)(void), (*constrained_memory)(void);

#define COLLECTION_CALLBACK "EPFvPS0_NS_6GCTypeENS_15GCCallbackFlagsEPvES4_"

static const struct {
    void *slot;
    const char *name;
} symbols[] = {
    {&v8.version, "_ZN2v82V810GetVersionEv"},
    {&v8.set_flags, "_ZN2v82V818SetFlagsFromStringEPKc"},
    {&v8.current_isolate, "_ZN2v87Isolate10GetCurrentEv"},
    {&v8.current_context, "_ZN2v87Isolate17GetCurrentContextEv"},
    {&v8.environment, "_ZN4node21GetCurrentEnvironmentEN2v85LocalINS0_7ContextEEE"},
    {&v8.add_prologue, "_ZN2v87Isolate21AddGCPrologueCallback" COLLECTION_CALLBACK "S2_"},
    {&v8.add_epilogue, "_ZN2v87Isolate21AddGCEpilogueCallback" COLLECTION_CALLBACK "S2_"},
    {&v8.remove_prologue, "_ZN2v87Isolate24RemoveGCPrologueCallback" COLLECTION_CALLBACK},
    {&v8.remove_epilogue, "_ZN2v87Isolate24RemoveGCEpilogueCallback" COLLECTION_CALLBACK},
    {&v8.add_limit_callback, "_ZN2v87Isolate24AddNearHeapLimitCallbackEPFmPvmmES1_"},
    {&v8.notify_pressure, "_ZN2v87Isolate26MemoryPressureNotificationENS_19MemoryPressureLevelE"},
    {&v8.interrupt, "_ZN4node16RequestInterruptEPNS_11EnvironmentEPFvPvES2_"},
    {&v8.add_cleanup_hook, "napi_add_env_cleanup_hook"},
    {&v8.create_object, "napi_create_object"},
    {&v8.create_double, "napi_create_double"},
    {&v8.create_function, "napi_create_function"},
    {&v8.set_property, "napi_set_named_property"},
    {&get_heap_statistics, "_ZN2v87Isolate17GetHeapStatisticsEPNS_14HeapStatisticsE"},
    {&get_space_statistics, "_ZN2v87Isolate22GetHeapSpaceStatisticsEPNS_19HeapSpaceStatisticsEm"},
    {&configure_defaults, "_ZN2v819ResourceConstraints17ConfigureDefaultsEmm"},
    {&total_memory, "uv_get_total_memory"},
    {&constrained_memory, "uv_get_constrained_memory"},
};

static void bind_once(void)
{
    bool complete = true;

    for (size_t i = 0; i < COUNT_OF(symbols); i++) {
        void *function = dlsym(RTLD_DEFAULT, symbols[i].name);

        memcpy(symbols[i].slot, &function, sizeof(function));
        complete &= function != NULL;
    }
    const char *name = v8.version ? v8.version() : "?";
    for (size_t i = 0; complete && i < COUNT_OF(known_versions); i++)
        if (!strncmp(name, known_versions[i].prefix, strlen(known_versions[i].prefix)))
            version = &known_versions[i];
    if (version) {
        v8.pretenures_only_at_maximum = version->pretenures_only_at_maximum;
        v8.marks_without_scavenging = version->marks_without_scavenging;
        return;
    }
    gca_warn("this Node has V8 %s, which the adapter does not know, so it gets no advice", name);
}

bool v8_bind(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, bind_once);
    return version != NULL;
}

struct v8_maxima v8_default_maxima(void)
{
    struct resource_constraints constraints = {0};
    uint64_t constrained = constrained_memory();

    configure_defaults(&constraints, min_u64(total_memory(), constrained ? constrained : UNLIMITED),
                       0);
    /* V8 rounds a semi-space's maximum up to a power of two, and the old space's down to a page. */
    uint64_t third = max_u64(constraints.max_young / 3, V8_PAGE_BYTES);
    uint64_t semi = UINT64_C(1) << (64 - __builtin_clzll(third - 1));
    return (struct v8_maxima){.old_bytes = constraints.max_old / V8_PAGE_BYTES * V8_PAGE_BYTES,
                              .semi_bytes = semi};
}

/* Remembers the space's index in `index`, because the statistics of some others are slow to get. */
static struct space_statistics find_space(struct v8_isolate *isolate, const char *name,
                                          _Atomic size_t *index)
{
    struct space_statistics space = {0};

    for (size_t i = *index; get_space_statistics(isolate, &space, i); i++)
        if (!strcmp(space.name, name)) {
            *index = i;
            return space;
        }
    return (struct space_statistics){0};
}

struct v8_sizes v8_measure(struct v8_isolate *isolate)
{
    static _Atomic size_t semi_index, large_index;
    struct heap_statistics heap = {0};

    get_heap_statistics(isolate, &heap);
    struct space_statistics semi = find_space(isolate, "new_space", &semi_index);
    struct space_statistics large = find_space(isolate, "new_large_object_space", &large_index);

    return (struct v8_sizes){
        .old_bytes = sat_sub(heap.used, semi.used + large.used),
        .young_bytes = semi.used + large.used,
        .young_large_bytes = large.used,
        .semi_bytes = max_u64(semi.used + semi.available, V8_PAGE_BYTES),
        .resident_bytes = heap.physical,
        .external_bytes = heap.external,
        .size_limit_bytes = heap.limit,
    };
}

/* Heaps with any mix of features, for the shadow-graph tests. */
#pragma once

#include "heap_fixture.h"
#include "shadow.h"

#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

/* Stands for tagging among the bits of enum gca_feature. */
#define TAGGING (UINT64_C(1) << 32)
#define ALL_FEATURES (GCA_CONSERVATIVE_STACKS | GCA_TRACED_TYPES | GCA_ALIGN_16 | TAGGING)
#define PRECISE_FEATURES (ALL_FEATURES & ~(uint64_t)GCA_CONSERVATIVE_STACKS)

/* In the first two, a word that is a bare address is a number. */
static const struct gca_tagging taggings[] = {
    /* NaN boxing, with two spare bits between the address and the tag. */
    {0x0000ffffffffffff, 0xfffc000000000000, 0xfff4000000000000, 0xfff8000000000000},
    /* Low tags, where 0 marks an integer. */
    {~UINT64_C(7), 7, 1, 5},
    /* Low tags, where 1 marks an integer. */
    {~UINT64_C(7), 1, 0, 0},
};

/* Every refusal there is. A row applies to the collectors whose text contains `part`. */
static const struct {
    const char *part;
    uint64_t features;
} refusals[] = {
    {"dirty=kernel", GCA_TRACED_TYPES},
};

static inline uint64_t features_refused_by(const char *collector)
{
    uint64_t features = 0;

    for (size_t i = 0; i < COUNT_OF(refusals); i++)
        if (strstr(collector, refusals[i].part))
            features |= refusals[i].features;
    return features;
}

/* To reduce a failure: GCADVISOR_TEST_COLLECTOR keeps only the collectors that contain its text. */
static inline bool is_selected(const char *collector)
{
    const char *part = getenv("GCADVISOR_TEST_COLLECTOR");

    return !part || strstr(collector, part);
}

/* Sanitizers are slow, so in a run of one round each test takes only one collector in so many. */
#if defined(__SANITIZE_THREAD__)
#define COLLECTORS_PER_SAMPLE 12
#elif defined(__SANITIZE_ADDRESS__)
#define COLLECTORS_PER_SAMPLE 2
#else
#define COLLECTORS_PER_SAMPLE 1
#endif

static inline bool is_sampled(uint64_t seed)
{
    return test_rounds() > 1 || seed % COLLECTORS_PER_SAMPLE == 0;
}

struct shadowed_heap {
    struct gca_heap *heap;
    struct gca_thread *thread;
    struct gca_collection_event last;
    bool precise; /* only what the shadow knows of keeps objects alive */
    bool complete;
};

/* The heap under test, to be named after a failure or a crash; empty if there is none. */
static char heap_under_test[256];

static inline int name_the_failed_heap(void **state)
{
    (void)state;
    if (heap_under_test[0])
        print_error("the heap was %s\n", heap_under_test);
    heap_under_test[0] = '\0';
    return 0;
}

#define SHADOW_TEST(test) cmocka_unit_test_teardown(test, name_the_failed_heap)

static inline struct gca_heap_options options_with(const char *collector, uint64_t features,
                                                   size_t tagging)
{
    setenv("GCADVISOR_SOCKET", "/nonexistent/socket", 1);
    return (struct gca_heap_options){
        sizeof(struct gca_heap_options), .collector = collector, .features = features & ~TAGGING,
        .tagging = features & TAGGING ? taggings[tagging] : (struct gca_tagging){0}};
}

static inline void keep_event(const struct gca_collection_event *event, void *last)
{
    *(struct gca_collection_event *)last = *event;
}

/* The heap has the `required` features and a random part of the `optional`, less those refused. */
struct heap_plan {
    const char *options;
    uint64_t limit_bytes, required, optional;
};

static inline void open_shadowed_heap(struct shadowed_heap *h, const char *name,
                                      const struct heap_plan *plan, uint64_t seed)
{
    uint64_t features = (plan->required | (plan->optional & random_below(&seed, UINT64_MAX))) &
                        ~features_refused_by(name);
    size_t tagging = random_below(&seed, COUNT_OF(taggings));
    char collector[128];
    struct gca_heap_options options = options_with(collector, features, tagging);

    snprintf(collector, sizeof(collector), "%s,%s", name, plan->options);
    snprintf(heap_under_test, sizeof(heap_under_test), "%s with features %#llx and tagging %zu",
             collector, (unsigned long long)features, tagging);
    options.limit_bytes = plan->limit_bytes;
    options.on_collection = keep_event;
    options.data = &h->last;
    *h = (struct shadowed_heap){.complete = is_complete(name)};
    if (gca_heap_create(&options, &h->heap) < 0)
        fail_msg("%s", gca_error());
    assert_int_equal(gca_attach(h->heap, &h->thread), 0);
    h->precise = !(features & GCA_CONSERVATIVE_STACKS) &&
                 (!gca_nonmoving_ops_of(h->heap) || strstr(collector, "precise"));
}

static inline void close_shadowed_heap(struct shadowed_heap *h)
{
    gca_heap_destroy(h->heap);
    heap_under_test[0] = '\0';
}

/* An enlarged graph would fill its heap and thrash, so it gets more runs instead of longer ones. */
static inline unsigned length_of_run(size_t extra_objects)
{
    return extra_objects ? 1 : test_rounds();
}

static inline void assert_sound(const struct shadow *shadow)
{
    if (shadow_fault(shadow))
        fail_msg("%s", shadow_fault(shadow));
}

/* A complete collector must reach a full collection by partial ones alone. */
static inline void collect_everything(struct shadowed_heap *h)
{
    int steps = 0;

    do
        gca_collect(h->thread, h->complete ? GCA_PARTIAL : GCA_FULL);
    while (!h->last.full && ++steps < 500);
    assert_true(h->last.full);
}

/* Collects all garbage. The heap must then hold the shadows' objects, and `other_bytes`. */
static inline void assert_only_the_reachable_survive(struct shadowed_heap *h,
                                                     struct shadow *const *shadows, size_t count,
                                                     uint64_t other_bytes)
{
    uint64_t bytes = other_bytes, external_bytes = 0;

    /* Objects queued for finalization keep others alive for one more collection. */
    do {
        shadow_check(shadows[0], false);
        assert_sound(shadows[0]);
        collect_everything(h);
    } while (h->last.pending_finalizers);
    for (size_t i = 0; i < count; i++) {
        bytes += shadow_check(shadows[i], h->precise);
        external_bytes += shadow_external_bytes(shadows[i]);
        assert_sound(shadows[i]);
    }
    assert_in_range(statistics_of(h->heap).object_bytes, bytes, h->precise ? bytes : UINT64_MAX);
    assert_int_equal(statistics_of(h->heap).external_bytes, external_bytes);
}

/* Goes on with the shadow in a child process. Returns whether it stayed sound there. */
static inline bool is_sound_after_a_fork(struct shadow *shadow, struct gca_thread *thread,
                                         unsigned steps)
{
    int status = -1;
    pid_t child = fork();

    if (child == 0) {
        /* cmocka's handlers would run the remaining tests here. */
        signal(SIGSEGV, SIG_DFL);
        signal(SIGBUS, SIG_DFL);
        alarm(120);
        shadow_mutate(shadow, steps);
        gca_collect(thread, GCA_FULL);
        shadow_check(shadow, false);
        if (shadow_fault(shadow))
            print_error("in the child: %s\n", shadow_fault(shadow));
        _exit(shadow_fault(shadow) != NULL);
    }
    gca_blocking_begin(thread);
    waitpid(child, &status, 0);
    gca_blocking_end(thread);
    return status == 0;
}

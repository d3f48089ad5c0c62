/* A libgc program that checks its collector. The first argument chooses the group of commands. */
#include "gc_checks.h"

void churn(void)
{
    for (int i = 0; i < 40000; i++)
        require(GC_MALLOC(24 + (size_t)i % 8 * 32), "allocating garbage");
}

NOINLINE void clear_dead_stack(void)
{
    char used[32 * KIB];

    explicit_bzero(used, sizeof(used));
}

void collect_hard(void)
{
    clear_dead_stack();
    churn();
    clear_dead_stack();
    GC_gcollect();
}

/*
 * libgc's interface does not say whether a collection was partial, so we find out from its effect.
 * The sentinels are garbage that has survived a full collection. A partial collection frees none of
 * them. A full one frees all that no stale word points to, and clears their links. The advisor may
 * order a full collection at any moment, so each one makes garbage of another batch.
 */
#define BATCHES 8
#define SENTINELS 32

static void *volatile sentinels[BATCHES][SENTINELS];
static uintptr_t sentinel_links[BATCHES][SENTINELS];
static size_t current_batch;
static long partial_count;

static void drop_batch(size_t batch)
{
    current_batch = batch;
    for (size_t i = 0; batch < BATCHES && i < SENTINELS; i++)
        sentinels[batch][i] = NULL;
}

static void count_if_partial(GC_EventType event)
{
    if (event != GC_EVENT_END || current_batch == BATCHES)
        return;
    for (size_t i = 0; i < SENTINELS; i++)
        if (!sentinel_links[current_batch][i]) {
            drop_batch(current_batch + 1);
            return;
        }
    partial_count++;
}

void start_counting_partial_collections(void)
{
    GC_set_on_collection_event(NULL);
    for (size_t batch = 0; batch < BATCHES; batch++)
        for (size_t i = 0; i < SENTINELS; i++) {
            void **link = (void **)&sentinel_links[batch][i];

            sentinels[batch][i] = GC_MALLOC_ATOMIC(16);
            require(GC_general_register_disappearing_link(link, sentinels[batch][i]) <=
                        GC_DUPLICATE,
                    "registering a link");
            sentinel_links[batch][i] = 1;
        }
    GC_gcollect();
    drop_batch(0);
    partial_count = 0;
    GC_set_on_collection_event(count_if_partial);
}

long partial_collections(long unused)
{
    return partial_count + unused;
}

static void do_not_wait(void)
{
}

static const struct command *group_named(const char *name)
{
    static const struct {
        const char *name;
        const struct command *commands;
    } groups[] = {
        {"control", control_commands},  {"debug", debug_commands},
        {"hazards", hazard_commands},   {"held-by", holding_commands},
        {"kinds", kind_commands},       {"roots", root_commands},
        {"services", service_commands}, {"stopping", stopping_commands},
        {"weak", weak_commands},
    };

    for (size_t i = 0; i < COUNT_OF(groups); i++)
        if (strcmp(name, groups[i].name) == 0)
            return groups[i].commands;
    return NULL;
}

int main(int argc, char **argv)
{
    const struct command *group = group_named(argc > 1 ? argv[1] : "");
    const char *interior = getenv("INTERIOR_POINTERS");

    require(group, "naming a group");
    /* These are older than the collector's handlers, so they run while those hold its lock. */
    pthread_atfork(churn, churn, churn);
    if (interior)
        GC_set_all_interior_pointers(strcmp(interior, "0") != 0);
    GC_INIT();
    run_commands(group, argc - 1, argv + 1, do_not_wait);
    return 0;
}

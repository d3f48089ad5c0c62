/* A client with the released layouts and inline functions compiled in, on today's library. */
#include "clock.h"
#include "released_heap.h"
#include "unit.h"

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>

/* From collectors/table.h, which would bring in today's heap.h. */
const char *gca_collector_example(size_t index);

#define SLOTS 512
#define STEPS 20000
#define TEXT_BYTES_MAX 61 /* so that sizes need rounding */
#define PAIR_TAG 3
#define NEIGHBOUR_BYTE 0xff

struct pair {
    unsigned char *text;
    uint64_t number;
};

struct client {
    struct gca_heap *heap;
    const struct gca_type *pair, *vector, *text;
    uint64_t events;
    atomic_bool waiting, finished;
};

/* In an old binary other data follows each structure, where today's has more members. */
#define WITH_NEIGHBOUR(type, name)                                                                 \
    struct {                                                                                       \
        type value;                                                                                \
        unsigned char neighbour[64];                                                               \
    } name; /* NOLINT(bugprone-macro-parentheses) */                                               \
    memset(&(name), NEIGHBOUR_BYTE, sizeof(name))

static const struct gca_type *defined(struct gca_heap *heap, struct gca_type_description given)
{
    const struct gca_type *type = NULL;
    WITH_NEIGHBOUR(struct gca_type_description, description);

    given.size = sizeof(given);
    description.value = given;
    assert_int_equal(gca_define_type(heap, &description.value, &type), 0);
    return type;
}

static void count_event(const struct gca_collection_event *event, void *data)
{
    ((struct client *)data)->events += event->size >= sizeof(*event) && event->reason[0];
}

static void open_client(struct client *client, const char *collector)
{
    static const struct gca_field text = {offsetof(struct pair, text), "text", "text"};
    static const struct gca_field element = {0, "element", "pair"};
    WITH_NEIGHBOUR(struct gca_heap_options, options);

    options.value = (struct gca_heap_options){sizeof(options.value), .collector = collector,
                                              .limit_bytes = 2 * MIB, .on_collection = count_event,
                                              .data = client};
    assert_int_equal(gca_heap_create(&options.value, &client->heap), 0);
    client->text = defined(client->heap, (struct gca_type_description){0, "text", 0, NULL, 0, 1});
    client->pair =
        defined(client->heap, (struct gca_type_description){0, "pair", sizeof(struct pair), &text,
                                                            1, .tag = PAIR_TAG});
    client->vector = defined(
        client->heap, (struct gca_type_description){0, "vector", 0, NULL, 0, 8, &element, 1});
}

/* Its text's length and contents follow from `number`. Returns NULL if the heap is full. */
static struct pair *make_pair(const struct client *client, struct gca_thread *thread,
                              uint64_t number)
{
    unsigned char *text = gca_allocate_array(thread, client->text, number % TEXT_BYTES_MAX);
    struct gca_scope scope;

    gca_scope_open(thread, &scope, &text, 1);
    struct pair *pair = gca_allocate(thread, client->pair);
    gca_scope_close(thread, &scope);
    if (!text || !pair)
        return NULL;
    memset(text, (unsigned char)number, number % TEXT_BYTES_MAX);
    pair->number = number;
    gca_store(thread, pair, &pair->text, text);
    return pair;
}

static bool is_whole(const struct pair *pair, uint64_t number)
{
    if (!pair || gca_tag_of(pair) != PAIR_TAG || pair->number != number ||
        gca_length_of(pair->text) != number % TEXT_BYTES_MAX)
        return false;
    for (size_t i = 0; i < number % TEXT_BYTES_MAX; i++)
        if (pair->text[i] != (unsigned char)number)
            return false;
    return true;
}

/* Holds an object, and lets the other thread collect only through the inline safepoint. */
static void *wait_at_safepoints(void *argument)
{
    struct client *client = argument;
    struct gca_thread *thread;
    struct gca_scope scope;

    if (gca_attach(client->heap, &thread) < 0)
        abort();
    struct pair *pair = make_pair(client, thread, STEPS);
    gca_scope_open(thread, &scope, &pair, 1);
    for (client->waiting = true; !client->finished; sched_yield())
        gca_safepoint(thread);
    bool whole = is_whole(pair, STEPS);
    gca_scope_close(thread, &scope);
    gca_detach(thread);
    return whole ? client : NULL;
}

static void collect_beside_another_thread(struct client *client, struct gca_thread *thread)
{
    pthread_t other;
    void *result = NULL;

    assert_int_equal(pthread_create(&other, NULL, wait_at_safepoints, client), 0);
    for (; !client->waiting; sched_yield())
        gca_safepoint(thread);
    gca_collect(thread, GCA_FULL);
    client->finished = true;
    pthread_join(other, &result);
    assert_non_null(result);
}

/* Stores new objects into an old one, often into a slot that the barrier has seen before. */
static void mutate(struct client *client, struct gca_thread *thread, uint64_t seed)
{
    struct pair **table = gca_allocate_array(thread, client->vector, SLOTS);
    uint64_t numbers[SLOTS] = {0};
    struct gca_scope scope;

    gca_scope_open(thread, &scope, &table, 1);
    for (uint64_t number = 1; number <= STEPS; number++) {
        uint64_t slot = random_below(&seed, SLOTS);
        struct pair *pair = make_pair(client, thread, number);

        assert_true(pair && (!numbers[slot] || is_whole(table[slot], numbers[slot])));
        gca_store(thread, table, &table[slot], pair);
        numbers[slot] = number;
        if (number % (STEPS / 10) == 0)
            gca_collect(thread, GCA_PARTIAL);
        if (number == STEPS / 4)
            collect_beside_another_thread(client, thread);
    }
    assert_int_equal(gca_verify(thread), 0);
    gca_scope_close(thread, &scope);
}

TEST(an_old_client_runs_on_every_collector)
{
    uint64_t seed = random_seed();

    setenv("GCADVISOR_SOCKET", "/nonexistent/socket", 1);
    test_clock_stop(MILLISECOND / 10);
    for (size_t i = 0; gca_collector_example(i); i++) {
        struct client client = {0};
        struct gca_thread *thread = NULL;
        char collector[128];
        WITH_NEIGHBOUR(struct gca_heap_statistics, statistics);

        snprintf(collector, sizeof(collector), "%s,poison", gca_collector_example(i));
        print_message("%s\n", collector);
        open_client(&client, collector);
        assert_int_equal(gca_attach(client.heap, &thread), 0);
        mutate(&client, thread, seed++);

        statistics.value.size = sizeof(statistics.value);
        gca_heap_read_statistics(client.heap, &statistics.value);
        assert_int_equal(statistics.value.collections, client.events);
        assert_in_range(statistics.value.resident_bytes, 1, 2 * MIB);
        assert_int_equal(statistics.neighbour[0], NEIGHBOUR_BYTE);
        gca_heap_destroy(client.heap);
    }
}

RUN_TESTS(T(an_old_client_runs_on_every_collector))

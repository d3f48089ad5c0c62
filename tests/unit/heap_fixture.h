/* A heap with a few types and an attached thread, for the heap's tests. */
#pragma once

#include "clock.h"
#include "collectors/table.h"
#include "unit.h"

#include <gcadvisor/heap.h>

/*
 * The collectors that tests loop over; NULL past the end. The conservative ones are `precise` here,
 * so that a test can count on an object's death. test_marksweep.c covers ambiguous roots.
 */
struct collector_cursor {
    const char *text; /* first, so that the pointers convert */
    size_t next_index;
};

static inline const char **next_collector(struct collector_cursor *cursor)
{
    cursor->text = gca_collector_example(cursor->next_index++);
    return &cursor->text;
}

/* Within the loop, `*name` is a collector with its options. */
#define FOR_EACH_COLLECTOR(name)                                                                   \
    for (const char **(name) = next_collector(&(struct collector_cursor){0}); *(name);             \
         next_collector((struct collector_cursor *)(void *)(name)))

/* Whether a series of partial collections is sure to reclaim all garbage. */
static inline bool is_complete(const char *collector)
{
    size_t index = 0;

    while (gca_collector_example(index) && strcmp(gca_collector_example(index), collector) != 0)
        index++;
    return gca_collector_example_is_complete(index);
}

/* Tests that sample a large input multiply their work by this. */
static inline unsigned test_rounds(void)
{
    const char *given = getenv("GCADVISOR_TEST_ROUNDS");

    return given ? (unsigned)clamp(strtoul(given, NULL, 10), 1, 1000) : 1;
}

/*
 * As RUN_TESTS, on the test clock. The advisor sizes a heap by its rates and collects an idle one,
 * so on the real clock a busy machine would change what a test sees.
 */
#define RUN_HEAP_TESTS(...)                                                                        \
    __attribute__((constructor)) static void stop_the_clock(void)                                  \
    {                                                                                              \
        test_clock_stop(MILLISECOND / 10);                                                         \
    }                                                                                              \
    RUN_TESTS(__VA_ARGS__)

struct cell {
    struct cell *next;
    void *item;
    uint64_t number;
};
#define CELL_BYTES (sizeof(struct cell) + 8)

#define ROOTS 8

struct fixture {
    struct gca_heap *heap;
    struct gca_thread *thread;
    const struct gca_type *cell, *vector, *bytes;
    struct cell *root[ROOTS];
    struct gca_collection_event last;
    uint64_t most_examined_bytes, most_resident_bytes;
};

static inline void note_event(const struct gca_collection_event *event, void *data)
{
    struct fixture *fixture = data;

    fixture->last = *event;
    fixture->most_examined_bytes = max_u64(fixture->most_examined_bytes, event->examined_bytes);
}

static inline const struct gca_type *defined(struct gca_heap *heap,
                                             struct gca_type_description description)
{
    const struct gca_type *type = NULL;

    description.size = sizeof(description);
    assert_int_equal(gca_define_type(heap, &description, &type), 0);
    return type;
}

static inline void open_fixture_with(struct fixture *fixture, const char *collector,
                                     uint64_t limit_bytes, uint64_t features)
{
    static const struct gca_field fields[] = {{offsetof(struct cell, next), "next", "cell"},
                                              {offsetof(struct cell, item), "item"}};
    static const struct gca_field element = {0, "element"};
    struct gca_heap_options options = {sizeof(options),
                                       .collector = collector,
                                       .limit_bytes = limit_bytes,
                                       .on_collection = note_event,
                                       .data = fixture,
                                       .features = features};

    *fixture = (struct fixture){0};
    setenv("GCADVISOR_SOCKET", "/nonexistent/socket", 1);
    assert_int_equal(gca_heap_create(&options, &fixture->heap), 0);
    assert_int_equal(gca_attach(fixture->heap, &fixture->thread), 0);
    assert_int_equal(gca_add_roots(fixture->heap, fixture->root, ROOTS), 0);
    fixture->cell =
        defined(fixture->heap,
                (struct gca_type_description){0, "cell", sizeof(struct cell), fields, 2, .tag = 7});
    fixture->vector = defined(
        fixture->heap, (struct gca_type_description){0, "vector", 0, NULL, 0, 8, &element, 1});
    fixture->bytes =
        defined(fixture->heap, (struct gca_type_description){0, "bytes", 0, NULL, 0, 1});
}

static inline void open_fixture(struct fixture *fixture, const char *collector,
                                uint64_t limit_bytes)
{
    open_fixture_with(fixture, collector, limit_bytes, 0);
}

static inline void close_fixture(struct fixture *fixture)
{
    gca_heap_destroy(fixture->heap);
}

/* Declares the fixture `f` and its `thread`, and closes it at the end of the block. */
#define FIXTURE(collector, limit_bytes) FIXTURE_WITH(collector, limit_bytes, 0)
#define FIXTURE_WITH(collector, limit_bytes, features)                                             \
    CLEANUP(close_fixture) struct fixture f;                                                       \
    open_fixture_with(&f, collector, limit_bytes, features);                                       \
    __attribute__((unused)) struct gca_thread *thread = f.thread

static inline struct gca_heap_statistics statistics_of(struct gca_heap *heap)
{
    struct gca_heap_statistics statistics = {.size = sizeof(statistics)};

    gca_heap_read_statistics(heap, &statistics);
    return statistics;
}

/* `list` is a root or a handle. Returns false if the heap is full. */
static inline bool push_cell(const struct fixture *fixture, struct gca_thread *thread,
                             struct cell **list, uint64_t number)
{
    struct cell *cell = gca_allocate(thread, fixture->cell);

    if (!cell)
        return false;
    cell->number = number;
    gca_store(thread, cell, &cell->next, *list);
    *list = cell;
    return true;
}

/* Puts cells numbered from 0 on a list, until there are `count` or the heap is full. */
static inline uint64_t grow_list(struct fixture *fixture, struct cell **list, uint64_t count)
{
    uint64_t made = 0;

    while (made < count && push_cell(fixture, fixture->thread, list, made))
        made++;
    return made;
}

/* Whether the list is exactly the cells numbered count - 1 down to 0. */
static inline bool list_is_whole(const struct cell *list, uint64_t count)
{
    while (list && count && list->number == count - 1) {
        list = list->next;
        count--;
    }
    return !list && !count;
}

/* Allocates this much garbage. */
static inline void churn(struct fixture *fixture, uint64_t bytes)
{
    for (uint64_t done = 0; done < bytes; done += 256)
        assert_non_null(gca_allocate_array(fixture->thread, fixture->bytes, 256 - 8));
}

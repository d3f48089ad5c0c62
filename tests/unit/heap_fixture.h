/* A heap with a few types and an attached thread, for the heap's tests. */
#pragma once

#include "unit.h"

#include <gcadvisor/heap.h>

/* Those that reclaim everything by themselves come first. The conservative ones are `precise`
 * here, so that a test can count on an object's death; test_conservative.c has them as they come.
 */
static const char *const collectors[] = {
    "default",
    "semispace",
    "appel",
    "fixed-nursery",
    "beltway:25.25.100",
    "beltway:100.100.100",
    "beltway:10.40.100,time-to-die=64K,remset=200",
    "connectivity",
    "connectivity,chooser=flow,estimator=decay,elastic",
    "regions",
    "regions:counted,nursery=256K",
    "sticky,precise,nursery=128K",
    "sticky,precise,dirty=kernel,queue,nursery=256K",
    "sticky,precise,dirty=none,markers=3",
    "boundary,precise,nursery=128K,predict",
    "boundary,precise,dirty=kernel,age=3,nursery=256K",
    "sticky,precise,incremental,nursery=64K",
    "boundary,precise,incremental,nursery=64K",
    "boundary,precise,incremental,dirty=kernel,nursery=64K",
    "beltway:25.25",
    "beltway:1.1",
    "older-first",
    "older-first:5,elastic",
    "older-first-mix",
};
#define COMPLETE_COLLECTORS 16

#define FOR_EACH_COLLECTOR(name)                                                                   \
    for (const char *const *(name) = collectors; (name) < collectors + COUNT_OF(collectors);       \
         (name)++)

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
    fixture->most_examined_bytes = most(fixture->most_examined_bytes, event->examined_bytes);
}

static inline const struct gca_type *defined(struct gca_heap *heap,
                                             struct gca_type_description description)
{
    const struct gca_type *type = NULL;

    description.size = sizeof(description);
    assert_int_equal(gca_define_type(heap, &description, &type), 0);
    return type;
}

static inline void open_fixture(struct fixture *fixture, const char *collector,
                                uint64_t limit_bytes)
{
    static const struct gca_field fields[] = {{offsetof(struct cell, next), "next", "cell"},
                                              {offsetof(struct cell, item), "item"}};
    static const struct gca_field element = {0, "element"};
    struct gca_heap_options options = {sizeof(options), .collector = collector,
                                       .limit_bytes = limit_bytes, .on_collection = note_event,
                                       .data = fixture};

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

static inline void close_fixture(struct fixture *fixture)
{
    gca_heap_destroy(fixture->heap);
}

/* Declares `f` and `thread`, to the end of the block. */
#define FIXTURE(collector, limit_bytes)                                                            \
    CLEANUP(close_fixture) struct fixture f;                                                       \
    open_fixture(&f, collector, limit_bytes);                                                      \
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

static inline bool list_is_whole(const struct cell *list, uint64_t count)
{
    while (list && count && list->number == count - 1) {
        list = list->next;
        count--;
    }
    return !list && !count;
}

static inline void churn(struct fixture *fixture, uint64_t bytes)
{
    for (uint64_t done = 0; done < bytes; done += 256)
        assert_non_null(gca_allocate_array(fixture->thread, fixture->bytes, 256 - 8));
}

/* Lifetime prediction: where it puts objects, and how often allocation then leaves the inline path.
 */
#include "heap_fixture.h"

#include "collectors/marksweep/collection.h"

#define PLAIN "sticky,precise,nursery=256K"
#define PREDICTING PLAIN ",predict"

/* The predictor learns during this many allocations, and the tests then count as many. */
#define ALLOCATIONS UINT64_C(250000)

static uint64_t slow_calls;

static inline __attribute__((always_inline)) struct cell *counted(struct fixture *f,
                                                                  const struct gca_type *type)
{
    const struct gca_buffer *buffer = (const void *)((char *)f->thread + type->buffer_offset);

    slow_calls += buffer->cursor == buffer->limit;
    return gca_allocate(f->thread, type);
}

static __attribute__((noinline)) void make_kept(struct fixture *f, struct cell **list)
{
    struct cell *cell = counted(f, f->cell);

    gca_store(f->thread, cell, &cell->next, *list);
    *list = cell;
}

static __attribute__((noinline)) void make_dropped(struct fixture *f, const struct gca_type *type)
{
    assert_non_null(counted(f, type));
}

/* A new type with the kind and the size of a cell. */
static const struct gca_type *twin_of_cell(const struct fixture *f)
{
    static const struct gca_field field = {0};

    return defined(f->heap,
                   (struct gca_type_description){0, "twin", sizeof(struct cell), &field, 1});
}

/* In thousandths: kept cells that lie right beside the one before, and calls of the slow path. */
struct outcome {
    uint64_t adjacent, slow;
};

/* Of every `period` objects, one is a cell that is kept, and the others are of the dropped type. */
static struct outcome interleave(struct fixture *f, const struct gca_type *dropped, uint64_t period)
{
    uint64_t adjacent = 0;

    for (uint64_t i = 0; i < 2 * ALLOCATIONS; i++) {
        if (i == ALLOCATIONS)
            adjacent = slow_calls = 0;
        if (i % period) {
            make_dropped(f, dropped);
            continue;
        }
        make_kept(f, &f->root[0]);
        adjacent += (uintptr_t)f->root[0] - (uintptr_t)f->root[0]->next == CELL_BYTES;
    }
    return (struct outcome){1000 * adjacent * period / ALLOCATIONS,
                            1000 * slow_calls / ALLOCATIONS};
}

static struct outcome outcome_on(const char *collector, bool one_type, uint64_t period)
{
    FIXTURE(collector, 0);

    return interleave(&f, one_type ? f.cell : twin_of_cell(&f), period);
}

TEST(types_with_different_lifetimes_are_kept_apart_by_inline_allocation)
{
    struct outcome plain = outcome_on(PLAIN, false, 4);
    struct outcome predicted = outcome_on(PREDICTING, false, 4);

    assert_int_equal(plain.adjacent, 0);
    assert_in_range(plain.slow, 200, 1000);
    assert_in_range(predicted.adjacent, 990, 1000);
    assert_in_range(predicted.slow, 0, 3);
}

/* The period divides the cells in a frame, so the first object of each has the same site. */
TEST(common_sites_of_one_type_are_kept_apart_even_in_a_regular_loop)
{
    assert_int_equal(outcome_on(PLAIN, true, 2).adjacent, 0);
    assert_in_range(outcome_on(PREDICTING, true, 2).adjacent, 800, 1000);
}

TEST(a_rare_long_lived_site_leaves_its_type_inline)
{
    assert_in_range(outcome_on(PREDICTING, true, 25).slow, 0, outcome_on(PLAIN, true, 25).slow);
}

TEST(a_type_is_inline_again_once_its_sites_agree)
{
    FIXTURE(PREDICTING, 0);

    assert_int_equal(interleave(&f, f.cell, 2).slow, 1000);
    f.root[0] = NULL;
    gca_collect(thread, GCA_FULL);
    assert_in_range(interleave(&f, f.cell, 2 * ALLOCATIONS).slow, 0, 3);
}

TEST(a_type_that_gets_no_context_is_inline_too)
{
    FIXTURE(PREDICTING, 0);

    for (unsigned i = 0; i < GCA_PREDICTOR_CONTEXTS; i++)
        f.cell = twin_of_cell(&f);
    assert_int_equal(gca_layout_of(f.cell)->context, 0);
    assert_in_range(interleave(&f, f.cell, 1).slow, 0, 3);
}

/* The objects in the frames where the cells of a list lie, in thousandths of their room. */
static uint64_t occupancy(const struct fixture *f, const struct cell *list)
{
    const struct gca_block_table *table = &gca_marksweep_of(f->heap->collector)->space.table;
    uint64_t used = 0, room = 0;

    for (; list; list = list->next) {
        const struct gca_block *block = gca_cell_at(table, list).block;

        used += block ? block->allocated_cells : 0;
        room += block ? block->cells : 0;
    }
    return 1000 * used / max_u64(room, 1);
}

TEST(frames_that_are_over_half_full_are_reserved_for_long_lived_sites)
{
    FIXTURE(PREDICTING, 0);
    const struct gca_type *twin = twin_of_cell(&f);

    /* Fill some frames, and then drop three cells of eight. */
    for (uint64_t i = 0; i < 32 * GCA_FRAME / CELL_BYTES; i++)
        assert_true(push_cell(&f, thread, &f.root[i % 8 < 5 ? 1 : 2], i));
    f.root[2] = NULL;
    gca_collect(thread, GCA_FULL);
    assert_int_equal(occupancy(&f, f.root[1]), 625);
    slow_calls = 0;
    for (uint64_t i = 0; i < ALLOCATIONS; i++)
        make_dropped(&f, twin);
    /* Filling those holes would have taken one call for every three objects. */
    assert_in_range(slow_calls, 0, ALLOCATIONS / 100);
    for (uint64_t i = 0; i < ALLOCATIONS; i++)
        make_kept(&f, &f.root[0]);
    gca_collect(thread, GCA_FULL);
    assert_in_range(occupancy(&f, f.root[1]), 990, 1000);
}

RUN_HEAP_TESTS(T(types_with_different_lifetimes_are_kept_apart_by_inline_allocation),
               T(common_sites_of_one_type_are_kept_apart_even_in_a_regular_loop),
               T(a_rare_long_lived_site_leaves_its_type_inline),
               T(a_type_is_inline_again_once_its_sites_agree),
               T(a_type_that_gets_no_context_is_inline_too),
               T(frames_that_are_over_half_full_are_reserved_for_long_lived_sites))

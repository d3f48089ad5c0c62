/* The libgc adapter's heap walk and trigger, on a fake libgc. */
#include "unit.h"

#include <sys/mman.h>
#include <unistd.h>

static int record_madvise(void *start, size_t bytes, int advice);

/* The adapter is not part of the library that unit tests link. */
#define madvise record_madvise
/* NOLINTBEGIN(bugprone-suspicious-include) */
#include "adapters/libgc/heap_walk.c"
#include "adapters/libgc/trigger.c"
/* NOLINTEND(bugprone-suspicious-include) */
#undef madvise

/* The fake heap has one extent for each letter: 'f' is free and 'L' is a live large object. An
 * extent is a multiple of every page size. */
static const char layout[] = "fLffLLfL";
#define EXTENTS (sizeof(layout) - 1)
#define EXTENT_BYTES (64 * KIB)
#define FREE_BYTES (4 * EXTENT_BYTES)

struct libgc libgc;
static _Alignas(EXTENT_BYTES) char arena[EXTENTS * EXTENT_BYTES];
static size_t reported_free_bytes, divisor_in_force, min_bytes_in_force;
static char released[sizeof(layout)]; /* 'f' for each extent that was given back in part or whole */

static size_t index_of(const void *address)
{
    return (size_t)((const char *)address - arena) / EXTENT_BYTES;
}

static int record_madvise(void *start, size_t bytes, int advice)
{
    for (size_t at = 0; at < bytes && (advice == MADV_FREE || advice == MADV_DONTNEED); at += BLOCK)
        released[index_of((char *)start + at)] = 'f';
    return 0;
}

static int fake_is_heap_ptr(const void *address)
{
    return index_of(address) < EXTENTS;
}

static void *fake_base(void *address)
{
    return layout[index_of(address)] == 'L' ? arena + index_of(address) * EXTENT_BYTES : NULL;
}

static size_t fake_size(const void *address)
{
    (void)address;
    return EXTENT_BYTES;
}

#define GETTER(type, name, value)                                                                  \
    static type name(void)                                                                         \
    {                                                                                              \
        return value;                                                                              \
    }

GETTER(size_t, fake_heap_size, sizeof(arena))
GETTER(size_t, fake_free_bytes, reported_free_bytes)
GETTER(size_t, fake_unmapped_bytes, 0)
GETTER(size_t, fake_divisor, divisor_in_force)
GETTER(size_t, fake_min_bytes, min_bytes_in_force)
GETTER(int, fake_is_incremental, 0)
GETTER(unsigned, fake_version, 0x080202)

static void fake_set_divisor(size_t value)
{
    divisor_in_force = value;
}

static void fake_set_min_bytes(size_t value)
{
    min_bytes_in_force = value;
}

static void reset_libgc(void)
{
    static void *const lowest = arena, *const highest = arena + sizeof(arena);

    libgc = (struct libgc){
        .is_heap_ptr = fake_is_heap_ptr,
        .base = fake_base,
        .size = fake_size,
        .get_heap_size = fake_heap_size,
        .get_free_bytes = fake_free_bytes,
        .get_unmapped_bytes = fake_unmapped_bytes,
        .get_free_space_divisor = fake_divisor,
        .set_free_space_divisor = fake_set_divisor,
        .get_min_bytes_allocd = fake_min_bytes,
        .set_min_bytes_allocd = fake_set_min_bytes,
        .is_incremental_mode = fake_is_incremental,
        .get_version = fake_version,
        .least_plausible_heap_addr = &lowest,
        .greatest_plausible_heap_addr = &highest,
    };
    reported_free_bytes = FREE_BYTES;
    divisor_in_force = 3;
    min_bytes_in_force = 1;
    memset(arena, 1, sizeof(arena));
    memset(released, 'L', EXTENTS);
}

TEST(a_release_takes_every_free_extent_and_no_live_one)
{
    reset_libgc();
    heap_walk_release_lazily();
    assert_string_equal(released, layout);

    reset_libgc();
    assert_int_equal(heap_walk_release(UNLIMITED), FREE_BYTES);
    assert_string_equal(released, layout);
}

TEST(a_walk_that_disagrees_with_libgc_releases_nothing)
{
    uint64_t resident_bytes;

    reset_libgc();
    assert_true(heap_walk_count_resident_free(&resident_bytes));
    reported_free_bytes -= BLOCK;
    assert_false(heap_walk_count_resident_free(&resident_bytes));
    heap_walk_release_lazily();
    assert_null(strchr(released, 'f'));
}

TEST(near_the_maximum_heap_size_the_program_gets_its_own_trigger_back)
{
    struct gca_plan_summary summary = {
        .headroom_bytes = 40 * MIB, .may_pass_stock = true, .cap_bytes = 100 * MIB};

    reset_libgc();
    trigger_set(&summary, 50 * MIB);
    assert_int_equal(min_bytes_in_force, 25 * MIB);
    assert_true(divisor_in_force > 3);
    assert_int_equal(trigger_program_divisor(), 3);

    trigger_set(&summary, 50 * MIB + BLOCK);
    assert_int_equal(min_bytes_in_force, 1);
    assert_int_equal(divisor_in_force, 3);
}

RUN_TESTS(T(a_release_takes_every_free_extent_and_no_live_one),
          T(a_walk_that_disagrees_with_libgc_releases_nothing),
          T(near_the_maximum_heap_size_the_program_gets_its_own_trigger_back))

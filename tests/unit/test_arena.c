/* Huge pages and lazy release in a heap's arena, and the reader of resident pages. */
#include "unit.h"

#include "heap/arena.h"
#include "system/lines.h"
#include "system/pages.h"

#define FRAMES_PER_MIB ((uint32_t)(MIB / GCA_FRAME))

static uint64_t resident_bytes(const struct gca_arena *arena)
{
    CLEANUP(gca_pagemap_close) struct gca_pagemap pages;

    gca_pagemap_open(&pages);
    return gca_pagemap_resident_bytes(&pages, (uintptr_t)arena->base,
                                      (uintptr_t)arena->base + arena->bytes);
}

static struct gca_arena filled(uint32_t mib)
{
    struct gca_arena arena;

    assert_int_equal(gca_arena_open(&arena, 256 * MIB), 0);
    assert_int_equal(gca_arena_take(&arena, mib * FRAMES_PER_MIB), 0);
    memset(arena.base, 1, mib * MIB);
    return arena;
}

static void need_huge_pages(void)
{
    if (gca_huge_pages_are_usable())
        return;
    print_message("this kernel has no transparent huge pages of up to 2 MiB\n");
    skip();
}

TEST(the_size_of_a_huge_page_is_the_kernels)
{
    uint64_t bytes = 0;

    gca_read_number("/sys/kernel/mm/transparent_hugepage", "hpage_pmd_size", &bytes);
    assert_int_equal(gca_huge_page_bytes(), bytes);
}

TEST(huge_pages_stop_at_a_release_and_start_again_when_the_heap_grows)
{
    need_huge_pages();
    struct gca_arena arena = filled(64);

    gca_arena_allow_huge_pages(&arena, 8 * MIB);
    assert_true(arena.huge_pages);
    gca_arena_free(&arena, FRAMES_PER_MIB, 62 * FRAMES_PER_MIB);
    gca_arena_release(&arena, 0);
    assert_int_equal(resident_bytes(&arena), 2 * MIB);
    gca_arena_allow_huge_pages(&arena, 8 * MIB);
    assert_false(arena.huge_pages);
    gca_arena_take(&arena, 2 * FRAMES_PER_MIB);
    gca_arena_allow_huge_pages(&arena, 8 * MIB);
    assert_true(arena.huge_pages);
    gca_arena_close(&arena);
}

TEST(huge_pages_stay_off_while_they_could_fill_more_holes_than_there_is_room_for)
{
    need_huge_pages();
    struct gca_arena arena = filled(64);

    for (uint32_t mib = 0; mib < 64; mib += 2)
        gca_arena_free(&arena, mib * FRAMES_PER_MIB, FRAMES_PER_MIB);
    gca_arena_release(&arena, 0);
    gca_arena_take(&arena, 2 * FRAMES_PER_MIB);
    gca_arena_allow_huge_pages(&arena, 31 * MIB);
    assert_false(arena.huge_pages);
    gca_arena_allow_huge_pages(&arena, 32 * MIB);
    assert_true(arena.huge_pages);
    gca_arena_close(&arena);
}

TEST(frames_released_lazily_count_as_such_until_they_are_taken_and_come_back_cleared)
{
    struct gca_arena arena = filled(8);

    gca_arena_free(&arena, FRAMES_PER_MIB, 4 * FRAMES_PER_MIB);
    gca_arena_release_lazily(&arena);
    assert_int_equal(arena.lazy, 4 * FRAMES_PER_MIB);

    uint32_t frame = gca_arena_take(&arena, 1);
    assert_int_equal(arena.lazy, 4 * FRAMES_PER_MIB - 1);
    gca_arena_clear(&arena, frame);
    assert_int_equal(gca_frame_start(&arena, frame)[GCA_FRAME - 1], 0);
    assert_int_equal(arena.base[5 * MIB], 1);
    gca_arena_close(&arena);
}

RUN_TESTS(T(the_size_of_a_huge_page_is_the_kernels),
          T(huge_pages_stop_at_a_release_and_start_again_when_the_heap_grows),
          T(huge_pages_stay_off_while_they_could_fill_more_holes_than_there_is_room_for),
          T(frames_released_lazily_count_as_such_until_they_are_taken_and_come_back_cleared))

/* Times a huge page against small ones, and tells the kernel which the heap wants. */
#include "adapters/libgc/huge_pages.h"

#include "adapters/libgc/heap_walk.h"
#include "system/pages.h"

#include <sys/mman.h>
#include <unistd.h>

/* A smaller heap would hold at most one whole huge page. */
#define MIN_CAPACITY_BYTES (4 * MIB)
/* The cost of a huge page changes as memory fills, so it is timed again after this much growth. */
#define TRIAL_EVERY_BYTES (16 * MIB)
/* Enough small pages to time, and few enough to be cheap. */
#define SMALL_PAGES_TRIED 16U
/* A failed trial was itself slow, so the next one waits this long. */
#define BACKOFF_NS (30 * SECOND)
/* Advising takes a heap walk, so it is repeated only when the capacity has grown by this part. */
#define READVISE_DIVISOR 16

static uint64_t advised_capacity_bytes; /* 0 while huge pages are off */
static uint64_t next_trial_bytes;
static uint64_t backoff_until_ns;

static uint64_t time_touching(char *memory, size_t pages, size_t page_bytes)
{
    uint64_t start_ns = clock_ns(CLOCK_MONOTONIC);

    for (size_t i = 0; i < pages; i++)
        ((volatile char *)memory)[i * page_bytes] = 1;
    return clock_ns(CLOCK_MONOTONIC) - start_ns;
}

/* Whether touching one huge page is faster than touching as much memory in small pages. */
static bool trial_succeeds(void)
{
    size_t huge_bytes = gca_huge_page_bytes();
    size_t page = (size_t)getpagesize(), bytes = 3 * huge_bytes;
    char *area = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (area == MAP_FAILED)
        return false;
    char *huge = area + -(uintptr_t)area % huge_bytes, *small = huge + huge_bytes;
    bool faster = madvise(huge, huge_bytes, MADV_HUGEPAGE) == 0 &&
                  madvise(small, SMALL_PAGES_TRIED * page, MADV_NOHUGEPAGE) == 0 &&
                  time_touching(huge, 1, page) < time_touching(small, SMALL_PAGES_TRIED, page) *
                                                     (huge_bytes / page) / SMALL_PAGES_TRIED;
    munmap(area, bytes);
    return faster;
}

void huge_pages_stop(void)
{
    if (advised_capacity_bytes)
        heap_walk_set_huge_pages(false);
    advised_capacity_bytes = next_trial_bytes = 0;
}

void huge_pages_update(bool allowed, const struct gca_usage *usage)
{
    uint64_t now_ns = clock_ns(CLOCK_MONOTONIC_COARSE);

    allowed = allowed && usage->capacity_bytes >= MIN_CAPACITY_BYTES &&
              now_ns >= backoff_until_ns && gca_huge_pages_are_usable();
    if (allowed && usage->heap_bytes >= next_trial_bytes) {
        next_trial_bytes = usage->heap_bytes + TRIAL_EVERY_BYTES;
        allowed = trial_succeeds();
        backoff_until_ns = allowed ? 0 : now_ns + BACKOFF_NS;
    }
    if (!allowed) {
        huge_pages_stop();
    } else if (usage->capacity_bytes >
               advised_capacity_bytes + advised_capacity_bytes / READVISE_DIVISOR) {
        heap_walk_set_huge_pages(true);
        advised_capacity_bytes = usage->capacity_bytes;
    }
}

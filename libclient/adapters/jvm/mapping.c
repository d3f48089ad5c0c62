/* Reads the heap's part of smaps, and calls madvise on it. */
#include "adapters/jvm/mapping.h"

#include "adapters/jvm/hotspot.h"
#include "system/lines.h"
#include "system/pages.h"
#include "system/process.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

/* Reading smaps walks the page tables, so it may take only 1/DIVISOR of the time. It is skipped
 * until the process has changed its size by STEP. */
#define WALK_TIME_DIVISOR 50
#define WALK_STEP MIB

static char *heap_start, *heap_end;
static bool huge;

bool jvm_mapping_attach(void)
{
    void *reserved = hotspot_field(hotspot_heap(), "CollectedHeap", "_reserved");
    const size_t *words = hotspot_field(reserved, "MemRegion", "_word_size");

    heap_start = hotspot_pointer(reserved, "MemRegion", "_start");
    if (!heap_start || !words)
        return false;
    heap_end = heap_start + *words * sizeof(void *);
    return true;
}

char *jvm_mapping_end(void)
{
    return heap_end;
}

static uint64_t walk(void)
{
    static const char key[] = "Rss:";
    struct gca_lines lines;
    uint64_t bytes = 0;
    uintptr_t start = 0;

    if (gca_lines_open(&lines, "/proc/thread-self", "smaps") < 0)
        return 0;
    for (char *line, *rest; start < (uintptr_t)heap_end && (line = gca_lines_next(&lines));) {
        uintptr_t address = (uintptr_t)strtoull(line, &rest, 16);

        if (*rest == '-')
            start = address;
        else if (start >= (uintptr_t)heap_start && strncmp(line, key, strlen(key)) == 0)
            bytes += strtoull(line + strlen(key), NULL, 10) * KIB;
    }
    gca_lines_close(&lines);
    return bytes;
}

uint64_t jvm_mapping_resident_bytes(void)
{
    static uint64_t heap_bytes, process_bytes, due_ns;
    struct gca_process process = {0};

    gca_process_read(0, &process);
    uint64_t change = sat_sub(process_bytes, process.resident_bytes) +
                      sat_sub(process.resident_bytes, process_bytes);
    if (change >= WALK_STEP && clock_ns(CLOCK_MONOTONIC) >= due_ns) {
        uint64_t before_ns = clock_ns(CLOCK_THREAD_CPUTIME_ID);

        process_bytes = process.resident_bytes;
        heap_bytes = walk();
        /* The heap may have changed during the walk, which may have seen it at its larger size. */
        gca_process_read(0, &process);
        process_bytes = max_u64(process_bytes, process.resident_bytes);
        due_ns = clock_ns(CLOCK_MONOTONIC) +
                 (clock_ns(CLOCK_THREAD_CPUTIME_ID) - before_ns) * WALK_TIME_DIVISOR;
    }
    /* An overestimate would inflate the share, so only losses are put down to the heap. */
    return sat_sub(heap_bytes, sat_sub(process_bytes, process.resident_bytes));
}

void jvm_mapping_use_huge_pages(bool wanted)
{
    wanted = wanted && gca_huge_pages_are_usable();
    if (heap_start && (wanted || huge))
        madvise(heap_start, (size_t)(heap_end - heap_start),
                wanted ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
    huge = wanted;
}

void jvm_mapping_discard(char *start, char *end)
{
    uintptr_t page = (uintptr_t)getpagesize();
    uintptr_t first_page = huge ? (uintptr_t)gca_huge_page_bytes() : page;

    start += -(uintptr_t)start % first_page;
    end -= (uintptr_t)end % page;
    if (start < end)
        madvise(start, (size_t)(end - start), MADV_DONTNEED);
}

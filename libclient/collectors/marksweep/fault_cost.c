/* Counts minor faults with getrusage, and times them on a fresh mapping. */
#include "collectors/marksweep/fault_cost.h"

#include "heap/arena.h"

#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

/* Enough to outweigh reading the clock, and few enough to do during a pause. */
#define PAGES_TIMED 8U

uint64_t gca_minor_fault_count(void)
{
    struct rusage usage;

    return getrusage(RUSAGE_SELF, &usage) == 0 ? (uint64_t)usage.ru_minflt : 0;
}

uint64_t gca_minor_fault_ns(void)
{
    size_t page = (size_t)getpagesize();
    char *pages = gca_map_table(PAGES_TIMED * page);
    uint64_t start_ns = clock_ns(CLOCK_MONOTONIC);

    if (!pages)
        return 0;
    for (size_t i = 0; i < PAGES_TIMED; i++)
        ((volatile char *)pages)[i * page] = 1;
    uint64_t each_ns = (clock_ns(CLOCK_MONOTONIC) - start_ns) / PAGES_TIMED;
    munmap(pages, PAGES_TIMED * page);
    return each_ns;
}

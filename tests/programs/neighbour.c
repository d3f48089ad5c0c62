/* A process that is no client, and just takes memory. */
#include "commands.h"

#include <sys/mman.h>
#include <unistd.h>

static uint64_t mib_per_second = UNLIMITED;

static char *touch(size_t bytes)
{
    char *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    require(memory != MAP_FAILED, "mmap");
    madvise(memory, bytes, MADV_NOHUGEPAGE);
    for (size_t at = 0; at < bytes; at += 4 * KIB)
        memory[at] = 1;
    return memory;
}

static long set_rate(long rate)
{
    mib_per_second = (uint64_t)rate;
    return rate;
}

static long grow(long mib)
{
    uint64_t step_ns = SECOND / mib_per_second, due_ns = 0;

    for (long done = 0; done < mib; done++) {
        /* Time lost in a stall of the machine is not made up for with a burst. */
        due_ns = max_u64(due_ns, sat_sub(clock_ns(CLOCK_MONOTONIC), step_ns)) + step_ns;
        struct timespec due = timespec_of(due_ns);

        touch(MIB);
        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
    }
    return mib;
}

/* Takes this many page faults, and returns the nanoseconds that they took. */
static long fault(long pages)
{
    uint64_t start_ns = clock_ns(CLOCK_MONOTONIC);

    for (long done = 0; done < pages; done += 256)
        munmap(touch(MIB), MIB);
    return (long)(clock_ns(CLOCK_MONOTONIC) - start_ns);
}

static void nothing(void)
{
}

int main(int argc, char **argv)
{
    static const struct command commands[] = {
        {"rate", set_rate}, {"grow", grow}, {"fault", fault}, {0}};

    run_commands(commands, argc, argv, nothing);
    return 0;
}

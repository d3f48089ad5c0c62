/*
 * A runtime on the advice API. Its heap is real memory, but its live data is only a number.
 * Between commands it waits on the wake-up descriptor. Sizes are in MiB.
 */
#include "commands.h"

#include <gcadvisor/advice.h>
#include <poll.h>
#include <sys/mman.h>
#include <unistd.h>

#define ARENA_BYTES (4 * GIB)
#define CHUNK (64 * KIB)

static struct gca_advisor *advisor;
static struct gca_usage usage = {.size = sizeof(usage)};
static struct gca_advice advice = {.size = sizeof(advice)};
static char *arena;
static uint64_t live_bytes, pause_ns_per_mib = 100000;
static long collections, wakeups, release_delay_ms;
static bool ignores_wakeups;

static void collect(void)
{
    uint64_t before = usage.used_bytes;

    usage.used_bytes = min_u64(before, live_bytes);
    collections++;
    gca_report_collection(advisor, &usage, before, (1 + usage.used_bytes / MIB) * pause_ns_per_mib);
}

static bool follow_advice(uint64_t request_bytes)
{
    for (;;) {
        enum gca_action action = gca_ask(advisor, &usage, request_bytes, &advice);

        if (action == GCA_CONTINUE || action == GCA_OUT_OF_MEMORY)
            return action == GCA_CONTINUE;
        if (action == GCA_COLLECT) {
            collect();
            continue;
        }
        if (action == GCA_GROW)
            usage.capacity_bytes = advice.target_bytes;
        if (action == GCA_RELEASE) {
            poll(NULL, 0, (int)release_delay_ms);
            usage.heap_bytes = (advice.target_bytes + CHUNK - 1) / CHUNK * CHUNK;
            madvise(arena + usage.heap_bytes, ARENA_BYTES - usage.heap_bytes, MADV_DONTNEED);
        }
        gca_update(advisor, &usage);
    }
}

static long allocate(long mib)
{
    for (uint64_t done = 0; done < (uint64_t)mib * MIB; done += CHUNK) {
        if (!follow_advice(CHUNK))
            return -1;
        for (uint64_t at = 0; at < CHUNK; at += 4 * KIB)
            arena[usage.used_bytes + at] = 1;
        usage.used_bytes += CHUNK;
        usage.heap_bytes = max_u64(usage.heap_bytes, usage.used_bytes);
    }
    gca_update(advisor, &usage);
    return mib;
}

static long set_live(long mib)
{
    live_bytes = (uint64_t)mib * MIB;
    return mib;
}

static long set_pause(long microseconds_per_mib)
{
    pause_ns_per_mib = (uint64_t)microseconds_per_mib * 1000;
    return microseconds_per_mib;
}

static long set_release_delay(long milliseconds)
{
    return release_delay_ms = milliseconds;
}

static long collect_now(long times)
{
    for (long i = 0; i < times; i++)
        collect();
    return collections;
}

static long share(long unused)
{
    gca_update(advisor, &usage);
    follow_advice((uint64_t)unused);
    return (long)(advice.share_bytes / MIB);
}

static long joined(long unused)
{
    share(unused);
    return (advice.flags & GCA_JOINED) != 0;
}

static long count_wakeups(long unused)
{
    return wakeups + unused;
}

static long set_ignores_wakeups(long flag)
{
    return ignores_wakeups = flag;
}

/* The child holds its parent's descriptors for a minute. With `use`, it also uses its advisor. */
static long fork_child(long use)
{
    pid_t child = fork();

    if (child)
        return child;
    for (int i = 0; i < 3000; i++) {
        if (use)
            share(0);
        usleep(20000);
    }
    _exit(0);
}

static long unregister(long unused)
{
    gca_unregister(advisor);
    advisor = NULL;
    return unused;
}

static void wait_for_input(void)
{
    while (advisor && !ignores_wakeups) {
        struct pollfd sources[] = {{STDIN_FILENO, POLLIN, 0}, {gca_urgent_fd(advisor), POLLIN, 0}};

        if (poll(sources, COUNT_OF(sources), -1) > 0 && sources[0].revents)
            return;
        wakeups++;
        share(0);
    }
}

int main(int argc, char **argv)
{
    static const struct command commands[] = {
        {"allocate", allocate},
        {"live", set_live},
        {"pause", set_pause},
        {"release-delay", set_release_delay},
        {"collect", collect_now},
        {"share", share},
        {"joined", joined},
        {"wakeups", count_wakeups},
        {"deaf", set_ignores_wakeups},
        {"fork", fork_child},
        {"unregister", unregister},
        {0},
    };
    struct gca_options options = {
        .size = sizeof(options), .name = getenv("HEAP_NAME"), .collector = "toy"};

    arena = mmap(NULL, ARENA_BYTES, PROT_READ | PROT_WRITE,
                 MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    require(arena != MAP_FAILED, "mmap");
    madvise(arena, ARENA_BYTES, MADV_NOHUGEPAGE);
    require(gca_register(&options, &advisor) == 0, gca_error());
    run_commands(commands, argc, argv, wait_for_input);
    gca_unregister(advisor);
    return 0;
}

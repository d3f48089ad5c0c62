/* The kernel hands out the lowest free number, so a new descriptor tells how many are in use. */
#include "adapters/libgc/file_descriptors.h"

#include "system/base.h"

#include <errno.h>
#include <stdatomic.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <sys/select.h>
#include <sys/syscall.h>
#include <unistd.h>

/* A check costs three system calls, so at most one registration in this many makes one. */
#define CHECK_EVERY 32
/* No system call opens a descriptor faster than this. So there is no need for a check until the
 * program has had the time to open enough of them. */
#define FASTEST_OPEN_NS 100
/* The program may lower its limit, or close descriptors, so we look again this soon. */
#define CHECK_INTERVAL_MAX_NS (MILLISECOND / 4)

/* The descriptors in use when a collection was last due, or the fewest seen since. */
static _Atomic uint64_t baseline;
static _Atomic uint64_t next_check_ns;

static uint64_t lowest_free(uint64_t limit)
{
    int fd = eventfd(0, EFD_CLOEXEC);

    if (fd < 0)
        return errno == EMFILE ? limit : 0;
    /* Not close(), which is a cancellation point. */
    syscall(SYS_close, fd);
    return (uint64_t)fd;
}

bool file_descriptors_running_out(void)
{
    static atomic_uint registered;
    struct rlimit limit;

    /* An atomic addition would cost more, and a lost count only delays a check a little. */
    unsigned count = atomic_load_explicit(&registered, memory_order_relaxed);
    atomic_store_explicit(&registered, count + 1, memory_order_relaxed);
    if (count % CHECK_EVERY)
        return false;
    uint64_t now_ns = clock_ns(CLOCK_MONOTONIC);
    if (now_ns < next_check_ns)
        return false;

    int saved_errno = errno;
    uint64_t allowed = getrlimit(RLIMIT_NOFILE, &limit) == 0 ? limit.rlim_cur : FD_SETSIZE;
    uint64_t used = lowest_free(allowed), before = min_u64(baseline, used);
    /* Programs that use select() break at FD_SETSIZE, whatever the limit. */
    uint64_t ceiling = before < FD_SETSIZE / 2 ? min_u64(allowed, FD_SETSIZE) : allowed;
    /* A collection is due once half of the descriptors that were left have been taken. */
    uint64_t to_go = sat_sub(max_u64(sat_sub(ceiling, before) / 2, CHECK_EVERY), used - before);
    bool due = !to_go;

    next_check_ns =
        now_ns + min_u64(to_go, CHECK_INTERVAL_MAX_NS / FASTEST_OPEN_NS) * FASTEST_OPEN_NS;
    baseline = due ? used : before;
    errno = saved_errno;
    return due;
}

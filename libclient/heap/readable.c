/* Asks the kernel whether pages can be read. */
#include "heap/readable.h"

#include <errno.h>
#include <sys/syscall.h>
#include <unistd.h>

/* No kernel accepts this as the first argument of rt_sigprocmask. */
#define INVALID_HOW (-1)
#define KERNEL_SIGSET_BYTES 8

/*
 * The kernel reads the signal set before it rejects `how`, so the error tells whether it could.
 * Unlike msync this notices guard pages, and every seccomp profile allows it.
 */
static bool probe(uintptr_t page)
{
    int saved_errno = errno;
    bool readable = syscall(SYS_rt_sigprocmask, INVALID_HOW, page, NULL, KERNEL_SIGSET_BYTES) < 0 &&
                    errno != EFAULT;

    errno = saved_errno;
    return readable;
}

bool gca_is_readable(struct gca_readable *known, const void *start, size_t bytes)
{
    uintptr_t first = (uintptr_t)start, end = first + bytes;

    if (end < first)
        return false;
    if (first >= (uintptr_t)known->low && end <= (uintptr_t)known->high)
        return true;

    uintptr_t page_bytes = (uintptr_t)getpagesize();
    for (uintptr_t page = first & -page_bytes; page < end; page += page_bytes) {
        if (!page || (page != known->page && !probe(page)))
            return false;
        known->page = page;
    }
    return true;
}

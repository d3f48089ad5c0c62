/* The calls to the C library behind thread.h. */
#include "system/thread.h"

#include <signal.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Our threads run collections, and a program's callbacks in them. musl's default is 128 KiB. */
#define STACK_MIN_BYTES MIB

/* The kernel puts AT_RANDOM's bytes on the main thread's stack, and only the vectors of arguments
 * and variables lie between them and its frames. A stack that ends this near is the main one. */
#define ARGUMENTS_MAX (16 * MIB)

/* Whatever the stack's limit, the kernel maps nothing in the 128 MiB below the main stack's top.
 * Arguments and variables take some of that. */
#define MAIN_STACK_RESERVED_BYTES (128 * MIB - ARGUMENTS_MAX)

int gca_start_thread(pthread_t *thread, void *(*run)(void *), void *argument, int suspend_signal)
{
    pthread_attr_t attributes;
    sigset_t blocked, saved;
    size_t stack_bytes = 0;

    pthread_attr_init(&attributes);
    pthread_attr_getstacksize(&attributes, &stack_bytes);
    pthread_attr_setstacksize(&attributes, max_u64(stack_bytes, STACK_MIN_BYTES));
    sigfillset(&blocked);
    if (suspend_signal > 0)
        sigdelset(&blocked, suspend_signal);
    pthread_sigmask(SIG_BLOCK, &blocked, &saved);
    int error = pthread_create(thread, &attributes, run, argument);
    pthread_sigmask(SIG_SETMASK, &saved, NULL);
    pthread_attr_destroy(&attributes);
    return -error;
}

/* The kernel keeps a gap below a stack that grows. qemu-user maps the main stack whole, above a
 * guard page that a search for its end would take for a part of it. */
static bool is_mapped_across(const char *address)
{
    uintptr_t page = (uintptr_t)getpagesize();

    return syscall(SYS_msync, address - (uintptr_t)address % page - page, 2 * page, MS_ASYNC) == 0;
}

struct gca_stack_bounds gca_stack_bounds(void)
{
    const char *random = (const char *)getauxval(AT_RANDOM); /* NOLINT(*-no-int-to-ptr) */
    pthread_attr_t attributes;
    struct rlimit limit;
    size_t bytes;
    void *low;

    /* For the main thread, glibc needs /proc. */
    if (pthread_getattr_np(pthread_self(), &attributes) != 0)
        return (struct gca_stack_bounds){random, random, true};
    pthread_attr_getstack(&attributes, &low, &bytes);
    pthread_attr_destroy(&attributes);

    const char *high = (const char *)low + bytes;
    bool grows = gettid() == getpid() &&
                 (uintptr_t)random + ARGUMENTS_MAX - (uintptr_t)high < 2 * ARGUMENTS_MAX &&
                 !is_mapped_across(low);
    /* musl gives only as much of the main stack as is mapped so far. */
    if (grows && getrlimit(RLIMIT_STACK, &limit) == 0)
        bytes = max_u64(bytes, min_u64(limit.rlim_cur, MAIN_STACK_RESERVED_BYTES));
    return (struct gca_stack_bounds){high - bytes, high, grows};
}

/* About two microseconds, which is less than a sleep and a wake-up cost. */
#define LOCK_ATTEMPTS 64

void gca_lock_briefly(pthread_mutex_t *lock)
{
    for (unsigned attempt = 0; attempt < LOCK_ATTEMPTS; attempt++) {
        if (pthread_mutex_trylock(lock) == 0)
            return;
        gca_spin_pause();
    }
    pthread_mutex_lock(lock);
}

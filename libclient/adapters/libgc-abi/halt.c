/*
 * Stops threads that have no safepoints, with libgc's own signal.
 *
 * The stopper holds the loader's lock until all have answered, so that the list of segments which
 * it makes first is still true.
 */
#include "adapters/libgc-abi/abi.h"

#include <errno.h>
#include <limits.h>
#include <linux/futex.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

/* libgc would not have stopped a stray at all, so one that blocks the signal is left to run. */
#define DEAF UINT32_MAX
#define STRAY_PATIENCE_NS SECOND

static LIST_HEAD(, abi_member) members;
static _Atomic uint32_t phase; /* odd while threads are to halt */
static int stop_signal;        /* 0 until the handler is installed */

static bool wait_while(_Atomic uint32_t *word, uint32_t value, const struct timespec *patience)
{
    while (*word == value)
        if (syscall(SYS_futex, word, FUTEX_WAIT_PRIVATE, value, patience) < 0 && errno == ETIMEDOUT)
            return false;
    return true;
}

static void wake(_Atomic uint32_t *word)
{
    syscall(SYS_futex, word, FUTEX_WAKE_PRIVATE, INT_MAX);
}

static void stop(struct abi_member *member)
{
    uint32_t halting = phase, before = member->answered;
    int saved_errno = errno;

    abi_self.stop_owed = false;
    if (halting % 2 == 0 || before == halting || before == DEAF)
        return;
    gca_context_save(&gca_allocator_of(member->mutator)->context);
    if (atomic_compare_exchange_strong(&member->answered, &before, halting)) {
        wake(&member->answered);
        wait_while(&phase, halting, NULL);
    }
    errno = saved_errno;
}

/* No handler of the program's may run on a halted thread. */
void *abi_stop_holding(void *held)
{
    void *volatile kept = held;
    sigset_t all, before;

    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    stop(abi_self.member);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return kept;
}

static void on_signal(int number)
{
    (void)number;
    if (abi_self.busy)
        abi_self.stop_owed = true;
    else if (abi_self.member && !abi_self.mutator->blocking)
        stop(abi_self.member);
}

void abi_halt_add(struct abi_member *member)
{
    sigset_t wanted;

    member->id = gettid();
    LIST_INSERT_HEAD(&members, member, link);
    sigemptyset(&wanted);
    sigaddset(&wanted, abi.libgc.get_suspend_signal());
    pthread_sigmask(SIG_UNBLOCK, &wanted, NULL);
}

void abi_halt_forget_others(void)
{
    for (struct abi_member *member = LIST_FIRST(&members), *next; member; member = next) {
        next = LIST_NEXT(member, link);
        if (member != abi_self.member)
            free(member);
    }
    LIST_INIT(&members);
    if (abi_self.member)
        abi_halt_add(abi_self.member);
}

static bool must_halt(const struct abi_member *member)
{
    return member != abi_self.member && !member->mutator->blocking && member->answered != DEAF;
}

static void give_up_on(struct abi_member *member, uint32_t answered)
{
    if (atomic_compare_exchange_strong(&member->answered, &answered, DEAF))
        gca_allocator_of(member->mutator)->context.stack_pointer = NULL;
}

/* Unlike sigfillset, this also holds off the C library's own signal, which cancels a thread. */
static void install_handler(void)
{
    struct sigaction action = {.sa_handler = on_signal, .sa_flags = SA_RESTART};

    memset(&action.sa_mask, 0xff, sizeof(action.sa_mask));
    sigaction(stop_signal = abi.libgc.get_suspend_signal(), &action, NULL);
}

static int halt_all(struct dl_phdr_info *object, size_t size, void *unused)
{
    const struct timespec patience = timespec_of(STRAY_PATIENCE_NS);
    struct abi_member *member;

    (void)object, (void)size, (void)unused;
    gca_list_segments(abi.gc);
    LIST_FOREACH(member, &members, link) {
        if (!must_halt(member))
            continue;
        if (!stop_signal)
            install_handler();
        phase |= 1;
        if (tgkill(getpid(), member->id, stop_signal) < 0)
            give_up_on(member, member->answered);
    }
    LIST_FOREACH(member, &members, link) {
        uint32_t answered = member->answered;

        if (must_halt(member) && answered != phase &&
            !wait_while(&member->answered, answered, member->stray ? &patience : NULL))
            give_up_on(member, answered);
    }
    return 1;
}

void abi_halt(struct gca_mutator *stopper)
{
    dl_iterate_phdr(halt_all, NULL);
    abi_take_back_shared(stopper);
}

void abi_proceed(void)
{
    if (phase % 2 == 0)
        return;
    phase++;
    wake(&phase);
}

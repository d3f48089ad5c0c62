/* Writes and adds up ledger entries, which are open file description locks. */
#include "advice/ledger.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

_Static_assert(sizeof(off_t) == 8, "the anchors need 62 bits");

/* Different releases of the library share a ledger, so this layout is fixed. One byte of a lock
 * stands for UNIT bytes of memory. Anchors are 2·REACH apart, and a lock extends less than REACH to
 * either side of its anchor. */
#define UNIT (16 * KIB)
#define REACH ((off_t)1 << 32)
#define ANCHOR_BITS 29
#define END (2 * REACH << ANCHOR_BITS)

/* A tally takes two system calls per borrower. With more than this, the pool counts as taken. */
#define BORROWERS_MAX 1024
/* The search's stack. Anchors are random, so a search through that many seldom needs half of it. */
#define DEPTH_MAX 64

static off_t random_anchor(const struct gca_ledger *ledger)
{
    uint64_t seed = clock_ns(CLOCK_MONOTONIC) ^ (uint64_t)getpid() << 40 ^ (uintptr_t)ledger;

    /* Fibonacci hashing, which mixes every bit of the seed into the top bits. */
    return (off_t)(seed * UINT64_C(0x9e3779b97f4a7c15) >> (64 - ANCHOR_BITS)) * 2 * REACH + REACH;
}

int gca_ledger_open(struct gca_ledger *ledger, const char *path)
{
    ledger->anchor = random_anchor(ledger);
    gca_ledger_close(ledger);
    return gca_checked_fd_adopt(&ledger->file, open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY));
}

void gca_ledger_close(struct gca_ledger *ledger)
{
    gca_checked_fd_close(&ledger->file);
}

static int set_lock(int fd, short type, off_t from, off_t to)
{
    struct flock lock = {.l_type = type, .l_start = from, .l_len = to - from};

    return fcntl(fd, F_OFD_SETLK, &lock) < 0 ? -errno : 0;
}

static off_t units(uint64_t bytes)
{
    return (off_t)min_u64(sat_add(bytes, UNIT - 1) / UNIT, REACH - 2);
}

int gca_ledger_write(struct gca_ledger *ledger, uint64_t wanted_bytes, uint64_t held_bytes)
{
    int fd = gca_checked_fd_get(&ledger->file);
    off_t from = ledger->anchor - units(wanted_bytes), to = ledger->anchor + units(held_bytes) + 1;
    int error = fd < 0 ? -EBADF : set_lock(fd, F_RDLCK, from, to);

    if (error)
        return error;
    set_lock(fd, F_UNLCK, 0, from);
    set_lock(fd, F_UNLCK, to, END);
    return 0;
}

/* Returns false for a lock that does not have the shape of an entry. */
static bool add_entry(struct gca_tally *others, const struct flock *lock)
{
    off_t anchor = lock->l_start / (2 * REACH) * (2 * REACH) + REACH;

    if (lock->l_start > anchor || lock->l_len <= anchor - lock->l_start ||
        lock->l_len > anchor + REACH - lock->l_start)
        return false;
    others->borrowers++;
    others->wanted_bytes += (uint64_t)(anchor - lock->l_start) * UNIT;
    others->held_bytes += (uint64_t)(lock->l_start + lock->l_len - anchor - 1) * UNIT;
    return true;
}

/* F_OFD_GETLK returns an arbitrary lock in a range, so the search continues on both sides of it. An
 * unrelated lock may hide entries, so with one the whole pool counts as taken. */
int gca_ledger_tally(struct gca_ledger *ledger, struct gca_tally *others)
{
    struct range {
        off_t from, to;
    } pending[DEPTH_MAX] = {{0, END}};
    struct gca_tally tally = {0};
    int fd = gca_checked_fd_get(&ledger->file);

    if (fd < 0)
        return -EBADF;
    for (size_t depth = 1; depth;) {
        struct range range = pending[--depth];
        struct flock lock = {
            .l_type = F_WRLCK, .l_start = range.from, .l_len = range.to - range.from};

        if (range.from >= range.to)
            continue;
        if (fcntl(fd, F_OFD_GETLK, &lock) < 0)
            return -errno;
        if (lock.l_type == F_UNLCK)
            continue;
        if (!add_entry(&tally, &lock) || tally.borrowers > BORROWERS_MAX || depth + 2 > DEPTH_MAX) {
            tally.wanted_bytes = tally.held_bytes = UNLIMITED;
            break;
        }
        off_t start = lock.l_start - lock.l_start % (2 * REACH);
        pending[depth++] = (struct range){range.from, start};
        pending[depth++] = (struct range){start + 2 * REACH, range.to};
    }
    *others = tally;
    return 0;
}

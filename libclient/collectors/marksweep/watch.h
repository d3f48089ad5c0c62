/*
 * The pages that a program has written, as the kernel saw it. Both ways are invisible to the
 * program: a write by a system call goes through, and no signal is raised. mprotect is not, and so
 * is not used. Offsets are into the arena.
 */
#pragma once

#include "collectors/marksweep/config.h"
#include "heap/arena.h"
#include "system/checked_fd.h"

/* All zeros is closed. */
struct gca_watch {
    const struct gca_arena *arena;
    enum gca_dirty_source source; /* once open, GCA_DIRTY_USERFAULTFD or GCA_DIRTY_SOFT */
    struct gca_checked_fd pagemap, control;
    volatile char *canary; /* a page that is 1 in the process that opened it, and 0 in a child */
    bool refused;          /* the kernel has neither, so there is no point in asking again */
};

bool gca_watch_open(struct gca_watch *watch, const struct gca_arena *arena,
                    enum gca_dirty_source wanted);
void gca_watch_close(struct gca_watch *watch);

/* False again after a fork, or once the program has closed a descriptor. */
bool gca_watch_is_open(struct gca_watch *watch);

/* With userfaultfd, a page counts as written unless it was protected and left alone. */
bool gca_watch_protect(struct gca_watch *watch, uint64_t offset, uint64_t end, bool on);

/* With soft-dirty bits: makes all pages of the process clean. */
bool gca_watch_restart(struct gca_watch *watch);

/* Reports the written pages below `end`. False if any page may have been. */
bool gca_watch_read(struct gca_watch *watch, uint64_t end,
                    void (*written)(void *context, uint64_t offset, uint64_t end), void *context);

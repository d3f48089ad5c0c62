/*
 * Dirty-page tracking by the kernel: asynchronous userfaultfd write-protection (Linux 6.7), or
 * soft-dirty bits. The program notices neither, since a write by a system call succeeds and no
 * signal is raised. mprotect offers neither guarantee, so it is not used. Offsets are into the
 * arena.
 */
#pragma once

#include "collectors/marksweep/config.h"
#include "heap/arena.h"
#include "system/checked_fd.h"

/* A zeroed structure is closed. */
struct gca_dirty_pages {
    const struct gca_arena *arena;
    enum gca_dirty_source source; /* once open, GCA_DIRTY_USERFAULTFD or GCA_DIRTY_SOFT */
    struct gca_checked_fd pagemap;
    struct gca_checked_fd control; /* the userfaultfd, or clear_refs */
    /* A page that holds 1 in the process that opened the descriptors, and 0 in a forked child. Its
     * soft-dirty bit also shows whether anyone else has cleared those bits. */
    volatile char *canary;
};

typedef void gca_written_handler(void *context, uint64_t offset, uint64_t end);

/* Returns 0; -EAGAIN if memory or descriptors are short; or -ENOTSUP if the kernel refuses. */
int gca_dirty_pages_open(struct gca_dirty_pages *pages, const struct gca_arena *arena,
                         enum gca_dirty_source wanted);
void gca_dirty_pages_close(struct gca_dirty_pages *pages);

/* False also in a forked child, and once the program has closed one of the descriptors. */
bool gca_dirty_pages_is_open(struct gca_dirty_pages *pages);

/* With userfaultfd, a page counts as written unless it was protected and not written since.
 * Soft-dirty bits cover every page, so for them this does nothing. Returns false on failure. */
bool gca_dirty_pages_protect(struct gca_dirty_pages *pages, uint64_t offset, uint64_t end, bool on);

/* Makes all pages of the process clean. Returns false if soft-dirty bits do not work. */
bool gca_dirty_pages_clear_soft_dirty(struct gca_dirty_pages *pages);

/* Reports the written pages below `end`. Returns false if the report may have missed some. */
bool gca_dirty_pages_read(struct gca_dirty_pages *pages, uint64_t end, gca_written_handler *written,
                          void *context);

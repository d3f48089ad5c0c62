/* Pressure stall information: how long tasks waited for memory. */
#pragma once

#include "system/lines.h"

struct gca_psi {
    uint64_t some_hundredths; /* avg10 of "some" (a task stalled), in hundredths of a percent */
    uint64_t full_hundredths; /* avg10 of "full" (all tasks stalled), likewise */
    uint64_t some_total_us;
};

/* -ENODATA without a well-formed "some" line. */
int gca_psi_parse(struct gca_lines *lines, struct gca_psi *psi);
int gca_psi_read(const char *directory, const char *name, struct gca_psi *psi);

/*
 * Returns a descriptor that gives POLLPRI when a twentieth of a window is spent stalled, or
 * -errno. The window is the shortest that the kernel grants this process.
 */
int gca_psi_trigger(const char *path);

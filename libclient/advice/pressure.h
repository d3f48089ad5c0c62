/* systemd's MEMORY_PRESSURE_WATCH protocol: the service manager names a PSI file, a pipe or a
 * socket that signals memory pressure. */
#pragma once

#include "system/checked_fd.h"

struct gca_pressure {
    struct gca_checked_fd source;
    /* Polling a PSI trigger consumes its event, so the wake-up descriptor waits on this second
     * trigger. A pipe or a socket needs none. */
    struct gca_checked_fd wait_trigger;
    bool is_trigger; /* the source is a PSI file */
};

/* Does nothing if the variable is unset or unusable. */
void gca_pressure_open(struct gca_pressure *pressure);
void gca_pressure_close(struct gca_pressure *pressure);

/* Whether pressure was signalled since the last call. */
bool gca_pressure_take(struct gca_pressure *pressure);

/* The descriptor to wait on and its poll events, or -1. */
int gca_pressure_waitable(struct gca_pressure *pressure, uint32_t *events);

/* The host's memory, from /proc/meminfo. */
#pragma once

#include "system/level.h"
#include "system/lines.h"

/* Returns -ENODATA if MemTotal is missing, or if both MemAvailable and MemFree are. */
int gca_meminfo_parse(struct gca_lines *lines, struct gca_level *host);
int gca_meminfo_read(const char *root, struct gca_level *host);

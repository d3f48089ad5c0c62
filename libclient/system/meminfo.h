/* The host's memory, from /proc/meminfo. */
#pragma once

#include "system/level.h"
#include "system/lines.h"

/* -ENODATA when the fields give no total, or no way to tell what is available. */
int gca_meminfo_parse(struct gca_lines *lines, struct gca_level *host);
int gca_meminfo_read(const char *root, struct gca_level *host);

/*
 * Finds an adapter's files. Each adapter is a package of its own, so the preloaded library looks
 * for it as a runtime starts, and leaves the runtime alone if it is missing.
 */
#pragma once

#include <limits.h>
#include <stdbool.h>

/* Looks in the folder gcadvisor/ beside this library, and then beside it, as in the build tree.
 * Returns false if there is no such file that this process may read. */
bool launch_find_installed(const char *name, char path[PATH_MAX]);

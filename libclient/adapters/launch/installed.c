/* Derives an adapter's path from this library's own. */
#include "adapters/launch/installed.h"

#include "system/base.h"

#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

bool launch_find_installed(const char *name, char path[PATH_MAX])
{
    static const char *const places[] = {"/gcadvisor/", "/"};
    char directory[PATH_MAX];
    Dl_info self;

    if (!dladdr(places, &self) || !realpath(self.dli_fname, directory))
        return false;
    *strrchr(directory, '/') = '\0';
    for (size_t i = 0; i < COUNT_OF(places); i++)
        if (snprintf(path, PATH_MAX, "%s%s%s", directory, places[i], name) < PATH_MAX &&
            access(path, R_OK) == 0)
            return true;
    return false;
}

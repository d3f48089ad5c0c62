/* Has no libgc itself, and opens a library that does, as interpreters open their extensions. */
#include "commands.h"

#include <dlfcn.h>

int main(int argc, char **argv)
{
    void *plugin = argc > 1 ? dlopen(argv[1], RTLD_NOW | RTLD_LOCAL) : NULL;
    void *symbol = plugin ? dlsym(plugin, "main") : NULL;
    int (*run)(int, char **);

    require(symbol, "opening the plug-in");
    memcpy(&run, &symbol, sizeof(run));
    return run(argc - 1, argv + 1);
}

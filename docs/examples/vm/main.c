/* vm SCRIPT [ARGUMENT...]: a bytecode VM on gcadvisor/heap.h. README.md describes it. */
#include "vm.h"

#include <stdio.h>

int main(int argc, char **argv)
{
    struct gca_heap_options options = {.size = sizeof(options)};

    if (argc < 2) {
        fputs("usage: vm SCRIPT [ARGUMENT...]\n", stderr);
        return 2;
    }
    return run_script(options, argv[1], argv + 2);
}

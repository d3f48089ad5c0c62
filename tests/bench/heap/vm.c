/* The example VM, running search.script. */
#include "trial.h"

#include "vm.h"

int main(int argc, char **argv)
{
    struct gca_heap_options options = {.size = sizeof(options), .on_collection = note_collection};
    char scale[32];

    snprintf(scale, sizeof(scale), "%g", start_trial(argc, argv));
    return run_script(options, SCRIPT, (char *[]){scale, NULL});
}

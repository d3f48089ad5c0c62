/* The heap's out-of-line accessors. */
#include "heap/heap.h"

#include <stdio.h>
#include <stdlib.h>

const char *gca_heap_collector(const struct gca_heap *heap)
{
    return heap->collector_name;
}

void gca_heap_abort(const char *message)
{
    fprintf(stderr, "gcadvisor: the heap found a fault: %s\n", message);
    abort();
}

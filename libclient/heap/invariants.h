/* The heap's own invariants. verify.h checks what the program does; this checks the library. */
#pragma once

#include "heap/heap.h"

/* Checks the arena, spaces, sizes and collector. Needs the lock, and all buffers closed. */
void gca_heap_check(const struct gca_heap *heap);

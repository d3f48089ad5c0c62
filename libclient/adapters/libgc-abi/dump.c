/* Prints the declared roots, and a line for each frame or run of frames in use. */
#include "adapters/libgc-abi/dump.h"

#include "adapters/libgc-abi/static_roots.h"

#include <inttypes.h>

void abi_dump_frames(void)
{
    const struct gca_arena *arena = &abi_heap->arena;

    abi_real.printf("Heap from %p to %p: %u frames in use, %u idle\n", (void *)arena->base,
                    (void *)gca_frame_start(arena, arena->frontier), arena->used, arena->idle);
    for (uint32_t frame = 0; frame < arena->frontier; frame++) {
        char *start = gca_frame_start(arena, frame);
        struct gca_cell cell = abi_cell_at(start);

        if (cell.block && cell.start == start)
            abi_real.printf("\t%p holds cells of %" PRIu64 " bytes\n", (void *)start,
                            (uint64_t)cell.block->cell_bytes);
    }
}

void abi_dump(const char *name)
{
    if (name)
        abi_real.printf("***GC Dump %s\n", name);
    else
        abi_real.printf("***GC Dump collection #%zu\n", *abi_real.gc_no);
    abi_static_roots_print();
    abi_dump_frames();
}

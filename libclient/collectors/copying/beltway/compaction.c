/* Sorts frames by their live bytes, and takes the sparsest first, as Immix does. */
#include "collectors/copying/beltway/compaction.h"

#define BINS 64
#define BIN_BYTES (GCA_FRAME / BINS)

uint64_t gca_compaction_bound(const struct gca_arena *arena, const struct gca_space *space,
                              uint64_t most_bytes, uint64_t wanted_bytes, uint64_t room_bytes)
{
    uint64_t frames[BINS] = {0}, live_bytes[BINS] = {0}, freed = 0, copied = 0, bin = 0;

    GCA_FOR_EACH_FRAME(index, arena, space->listed ? space->first : GCA_NO_FRAME) {
        const struct gca_frame *frame = &arena->frames[index];

        if (frame->mapped && !frame->fixed) {
            frames[frame->live_bytes / BIN_BYTES]++;
            live_bytes[frame->live_bytes / BIN_BYTES] += frame->live_bytes;
        }
    }
    for (; bin < most_bytes / BIN_BYTES && freed < wanted_bytes && copied < room_bytes; bin++) {
        freed += frames[bin] * GCA_FRAME - live_bytes[bin];
        copied += live_bytes[bin];
    }
    /* The copies end in a partly filled frame. */
    return freed > GCA_FRAME ? bin * BIN_BYTES : 0;
}

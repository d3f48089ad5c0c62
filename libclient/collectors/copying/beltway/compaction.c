/*
 * Sorts frames by their live bytes and takes the sparsest first, as Immix does. A frame is freed
 * only if all its survivors move, so no more are chosen than fit.
 */
#include "collectors/copying/beltway/compaction.h"

#define BINS 64
#define BIN_BYTES (GCA_FRAME / BINS)

uint64_t gca_compaction_plan(struct gca_compaction *plan, const struct gca_arena *arena,
                             const struct gca_space *space, uint64_t most_bytes,
                             uint64_t wanted_bytes, uint64_t room_bytes)
{
    uint64_t frames[BINS] = {0}, live_bytes[BINS] = {0}, freed_bytes = 0;

    GCA_FOR_EACH_FRAME(index, arena, space->listed ? space->first : GCA_NO_FRAME) {
        const struct gca_frame *frame = &arena->frames[index];

        if (frame->mapped && !frame->fixed) {
            frames[frame->live_bytes / BIN_BYTES]++;
            live_bytes[frame->live_bytes / BIN_BYTES] += frame->live_bytes;
        }
    }
    for (size_t bin = 0; bin < most_bytes / BIN_BYTES && freed_bytes < wanted_bytes; bin++) {
        uint64_t copied = min_u64(live_bytes[bin], room_bytes);

        if (!frames[bin])
            continue;
        *plan = (struct gca_compaction){bin * BIN_BYTES, room_bytes};
        room_bytes -= copied;
        freed_bytes += sat_scale(frames[bin] * GCA_FRAME - live_bytes[bin],
                                 (double)copied / (double)live_bytes[bin]);
        if (!room_bytes)
            break;
    }
    return freed_bytes;
}

bool gca_compaction_moves(struct gca_compaction *plan, const struct gca_frame *frame)
{
    if (frame->live_bytes < plan->sparse_bytes)
        return true;
    if (frame->live_bytes - plan->sparse_bytes >= BIN_BYTES || frame->live_bytes > plan->room_bytes)
        return false;
    plan->room_bytes -= frame->live_bytes;
    return true;
}

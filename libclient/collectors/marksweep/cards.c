/* Dirty cards: which frames the kernel watches, marking from cards, and the F values of `boundary`.
 */
#include "collectors/marksweep/state.h"

/* A page that has been written stays dirty for so many collections, which costs less than taking a
 * fault on it after each. */
#define REWATCH_EVERY 8

/* Scanning fewer quiet frames than this costs less than protecting them. */
#define WATCH_MIN_FRAMES 16
#define GAP_MAX_FRAMES 64

static void note_written(void *context, uint64_t offset, uint64_t end)
{
    struct gca_marksweep *gc = context;

    for (uint64_t frame = offset / GCA_FRAME; frame * GCA_FRAME < end; frame++)
        if (gc->flags[frame] & GCA_POINTERS) {
            gc->dirty[frame] |= bits_between(frame, offset / GCA_CARD, end / GCA_CARD);
            gc->flags[frame] |= GCA_WRITTEN;
        }
}

void gca_cards_gather(struct gca_marksweep *gc)
{
    uint32_t frontier = gc->arena->frontier, end = frontier;

    if (gca_uses_barrier(gc))
        return;
    while (end && !(gc->flags[end - 1] & GCA_WATCHED))
        end--;
    bool known = gca_watch_read(&gc->watch, end * GCA_FRAME, note_written, gc);
    for (uint32_t frame = 0; frame < frontier; frame++) {
        if (!known)
            gc->flags[frame] &= (uint8_t)~GCA_WATCHED;
        if ((gc->flags[frame] & (GCA_POINTERS | GCA_WATCHED)) == GCA_POINTERS)
            gc->dirty[frame] = GCA_ALL_CARDS;
    }
}

static void set_watched(struct gca_marksweep *gc, uint32_t first, uint32_t end, bool watched)
{
    watched &= gca_watch_protect(&gc->watch, first * GCA_FRAME, end * GCA_FRAME, watched);
    for (uint32_t frame = first; frame < end; frame++)
        gc->flags[frame] = (uint8_t)((gc->flags[frame] & ~(GCA_WATCHED | GCA_WRITTEN)) |
                                     (watched ? GCA_WATCHED : 0));
}

static uint32_t count_frames(const struct gca_marksweep *gc, unsigned mask, unsigned wanted)
{
    uint32_t count = 0;

    for (uint32_t frame = 0; frame < gc->arena->frontier; frame++)
        count += (gc->flags[frame] & mask) == wanted;
    return count;
}

/* For the frames whose flags, under a mask, are as wanted. One call also spans a short gap that is
 * already as it should be. */
static void change_watch(struct gca_marksweep *gc, unsigned mask, unsigned wanted, bool watched)
{
    uint32_t first = 0, end = 0;

    for (uint32_t frame = 0; frame < gc->arena->frontier; frame++) {
        if ((gc->flags[frame] & mask) == wanted) {
            first = first < end ? first : frame;
            end = frame + 1;
        } else if (first < end && (!(gc->flags[frame] & GCA_WATCHED) == watched ||
                                   frame - end >= GAP_MAX_FRAMES)) {
            set_watched(gc, first, end, watched);
            first = end;
        }
    }
    if (first < end)
        set_watched(gc, first, end, watched);
}

void gca_cards_watch(struct gca_marksweep *gc, bool everything)
{
    unsigned mask = GCA_POINTERS | GCA_WATCHED | (everything ? 0 : GCA_BUSY);

    if (gca_uses_barrier(gc) || !gca_knows_dirty_cards(gc))
        return;
    if (!gca_watch_is_open(&gc->watch)) {
        change_watch(gc, GCA_WATCHED, GCA_WATCHED, false);
        if (!gca_watch_open(&gc->watch, gc->arena, gc->config.dirty))
            return;
    }
    if (gc->watch.source == GCA_DIRTY_SOFT) {
        bool watched = gca_watch_restart(&gc->watch);

        change_watch(gc, 0, 0, watched);
        return;
    }
    /* Free frames, a stretch at a time; or, to keep the pause short, each as it is taken. */
    if (!gc->config.incremental)
        change_watch(gc, GCA_POINTERS | GCA_WATCHED, GCA_WATCHED, false);
    if (everything || count_frames(gc, mask, GCA_POINTERS) >= WATCH_MIN_FRAMES)
        change_watch(gc, mask, GCA_POINTERS, true);
    if (everything || ++gc->since_rewatch % REWATCH_EVERY == 0)
        change_watch(gc, mask | GCA_WRITTEN, GCA_POINTERS | GCA_WATCHED | GCA_WRITTEN, true);
}

void gca_cards_open(struct gca_marksweep *gc, uint32_t first, uint32_t count)
{
    bool watched = false;

    for (uint32_t frame = first; frame < first + count; frame++) {
        watched |= gc->flags[frame] & GCA_WATCHED;
        __atomic_store_n(&gc->arena->order[frame], 0, __ATOMIC_RELAXED);
    }
    if (watched)
        set_watched(gc, first, first + count, false);
}

/* Untyped cells that lie side by side are scanned as one. */
static void scan_marked(struct gca_marksweep *gc, uint32_t frame, const uint64_t *marked,
                        char *from, char *to)
{
    const struct gca_block *block = &gc->blocks[frame];
    char *start = gca_frame_start(gc->arena, frame);
    uint32_t end = (uint32_t)least(gca_cell_index(block, (uintptr_t)to - 1) + 1, block->cells);

    for (uint32_t index = gca_cell_index(block, (uintptr_t)from), next;
         (index = find_bit(marked, true, index, end)) < end; index = next) {
        char *cell = start + index * block->cell_bytes;

        next = gc->host ? find_bit(marked, false, index, end) : index + 1;
        char *cell_end = start + next * block->cell_bytes;
        if (from < cell_end)
            gca_mark_from_part(gc->marking.marker, cell, from > cell ? from : cell,
                               to < cell_end ? to : cell_end);
    }
}

static uint64_t cards_pointing_across(const struct gca_marksweep *gc, uint32_t frame,
                                      uint64_t boundary)
{
    uint64_t cards = 0;

    if (boundary >= gc->now || gc->blocks[frame].latest_target < boundary)
        return 0;
    for (unsigned card = 0; card < 64; card++)
        cards |= gc->times[frame].latest_target[card] >= boundary ? bit_for(card) : 0;
    return cards;
}

static void scan_cards(struct gca_marksweep *gc, uint32_t frame, uint64_t cards)
{
    uint32_t head = gc->blocks[frame].head ? gc->blocks[frame].head : frame;
    const struct gca_block *block = &gc->blocks[head];
    char *start = gca_frame_start(gc->arena, frame);
    uint64_t marked[GCA_CELL_WORDS] = {0}, any = 0;

    for (uint32_t word = 0; word < gca_block_words(block); word++)
        any |= marked[word] = gca_marked_bits(block, word);
    for (uint32_t card = 0, end; any && (card = find_bit(&cards, true, card, 64)) < 64;
         card = end) {
        end = find_bit(&cards, false, card, 64);
        scan_marked(gc, head, marked, start + card * GCA_CARD, start + end * GCA_CARD);
    }
}

void gca_cards_scan_all(struct gca_marksweep *gc, uint64_t boundary)
{
    for (uint32_t frame = 0; frame < gc->arena->frontier; frame++) {
        if (!(gc->flags[frame] & GCA_POINTERS))
            continue;
        uint64_t cards = gc->dirty[frame] | cards_pointing_across(gc, frame, boundary);
        if (cards)
            scan_cards(gc, frame, cards);
    }
}

static bool holds_objects(const struct gca_marksweep *gc, const char *card)
{
    struct gca_cell first = gca_cell_at(gc, card);

    if (!first.block)
        return false;
    uint32_t end = gca_cell_index(first.block, (uintptr_t)card + GCA_CARD - 1) + 1;
    return find_bit(first.block->used, true, first.index, end) < end;
}

/* Any word may count, a dead cell's too: an F value that is too high only costs a scan. */
static uint32_t latest_target_of(const struct gca_marksweep *gc, char *card)
{
    uint32_t latest = 0;

    for (uint64_t offset = holds_objects(gc, card) ? 0 : GCA_CARD; offset < GCA_CARD;
         offset += GCA_WORD) {
        struct gca_cell cell = gca_cell_at(gc, *gca_slot_at(card, offset));

        if (cell.block)
            latest = (uint32_t)most(
                latest, gc->times[cell.frame].born[(uintptr_t)cell.start % GCA_FRAME / GCA_CARD]);
    }
    return latest;
}

static void date_targets(struct gca_marksweep *gc, uint32_t frame)
{
    uint32_t *latest = gc->times[frame].latest_target;

    gc->blocks[frame].latest_target = 0;
    for (uint32_t card = 0; card < 64; card++) {
        if (gc->dirty[frame] & bit_for(card))
            latest[card] =
                latest_target_of(gc, gca_frame_start(gc->arena, frame) + card * GCA_CARD);
        gc->blocks[frame].latest_target = most(gc->blocks[frame].latest_target, latest[card]);
    }
}

static void settle(struct gca_marksweep *gc, uint32_t frame)
{
    if (gc->config.boundary && gca_knows_dirty_cards(gc))
        date_targets(gc, frame);
    gc->dirty[frame] = 0;
    if (gca_uses_barrier(gc))
        gc->source_order[frame] = 1;
}

void gca_cards_scan_and_settle(struct gca_marksweep *gc, uint32_t frame)
{
    scan_cards(gc, frame, gc->dirty[frame]);
    settle(gc, frame);
}

void gca_cards_settle(struct gca_marksweep *gc)
{
    for (uint32_t frame = 0; frame < gc->arena->frontier; frame++)
        if (gc->dirty[frame])
            settle(gc, frame);
}

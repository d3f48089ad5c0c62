/* Finds the marked cells on a set of cards, and hands their parts on those cards to the marker. */
#include "collectors/marksweep/card_scan.h"

static void scan_marked_cells(struct gca_marker *marker, uint32_t frame, const uint64_t *marked,
                              char *from, char *to)
{
    const struct gca_block *block = &marker->table->blocks[frame];
    char *start = gca_block_start(marker->table, frame);
    uint32_t end = (uint32_t)min_u64(gca_cell_index(block, (uintptr_t)to - 1) + 1, block->cells);
    bool typed = marker->marking->layouts || gca_kind_is_defined(block->kind);

    for (uint32_t index = gca_cell_index(block, (uintptr_t)from), next;
         (index = find_bit(marked, true, index, end)) < end; index = next) {
        char *cell = start + index * block->cell_bytes;

        /* Adjacent untyped cells are scanned as one range. */
        next = typed ? index + 1 : find_bit(marked, false, index, end);
        char *cell_end = start + next * block->cell_bytes;
        if (from < cell_end)
            gca_mark_from_part(marker, cell, from > cell ? from : cell,
                               to < cell_end ? to : cell_end);
    }
}

void gca_card_scan_frame(struct gca_marker *marker, uint32_t frame, uint64_t selected)
{
    const struct gca_block_table *table = marker->table;
    uint32_t head = table->blocks[frame].head ? table->blocks[frame].head : frame;
    const struct gca_block *block = &table->blocks[head];
    char *start = gca_frame_start(table->arena, frame);
    /* A copy: the cells that this scan marks are pushed, and need not be scanned here too. */
    uint64_t marked[GCA_BITMAP_WORDS] = {0}, any_marked = 0;

    for (uint32_t word = 0; word < gca_block_words(block); word++)
        any_marked |= marked[word] = gca_marked_bits(block, word);
    if (!any_marked)
        return;
    for (uint32_t card = 0, end;
         (card = find_bit(&selected, true, card, GCA_CARDS_PER_FRAME)) < GCA_CARDS_PER_FRAME;
         card = end) {
        end = find_bit(&selected, false, card, GCA_CARDS_PER_FRAME);
        scan_marked_cells(marker, head, marked, start + card * GCA_CARD_BYTES,
                          start + end * GCA_CARD_BYTES);
    }
}

static uint64_t cards_pointing_across(const struct gca_cards *cards, uint32_t frame,
                                      uint64_t boundary)
{
    uint64_t selected = 0;

    if (cards->table->blocks[frame].latest_target < boundary)
        return 0;
    for (unsigned card = 0; card < GCA_CARDS_PER_FRAME; card++)
        selected |= cards->times[frame].latest_target[card] >= boundary ? bit_for(card) : 0;
    return selected;
}

/* A large cell of a defined kind can only be scanned whole, so its first frame stands for all. */
static uint64_t select_cards(const struct gca_cards *cards, uint32_t frame, uint64_t boundary,
                             uint64_t now)
{
    const struct gca_block_table *table = cards->table;
    const struct gca_block *block = &table->blocks[frame];
    const struct gca_block *first = block->head ? &table->blocks[block->head] : block;
    bool whole = gca_kind_is_defined(first->kind) && gca_block_is_large(first);
    uint32_t end = frame + (whole ? gca_block_span(table, frame) : 1);
    uint64_t selected = gca_block_kind(table, first)->always_dirty ? GCA_ALL_CARDS : 0;

    if (whole && block != first)
        return 0;
    /* Only a dirty card can point to an object that is new in this cycle. */
    for (; frame < end; frame++)
        selected |= cards->dirty[frame] |
                    (boundary < now ? cards_pointing_across(cards, frame, boundary) : 0);
    return whole && selected ? bit_for(0) : selected;
}

void gca_card_scan_all(struct gca_marker *marker, struct gca_cards *cards, uint64_t boundary,
                       uint64_t now)
{
    const uint8_t *flags = cards->table->flags;

    for (uint32_t frame = 0, end = cards->table->arena->frontier; frame < end; frame++) {
        if (!(flags[frame] & GCA_BLOCK_HAS_POINTERS))
            continue;
        uint64_t selected = select_cards(cards, frame, boundary, now);
        if (!selected)
            continue;
        if (cards->recomputes_targets)
            gca_cards_forget_targets(cards, frame, selected);
        gca_card_scan_frame(marker, frame, selected);
    }
}

/* Decides which frames to write-protect, and reads the written pages back into the card table. */
#include "collectors/marksweep/card_protection.h"

#include <errno.h>

/* A written page stays unprotected, and so dirty, for up to this many collections. Scanning it each
 * time costs less than taking a fault on it after each. */
#define REPROTECT_PERIOD 8
/* Scanning fewer frames than this costs less than protecting them. */
#define PROTECT_MIN_FRAMES 16
/* One system call covers two runs of frames if the gap between them is shorter than this. */
#define GAP_MAX_FRAMES 64

/* The frames with (flags & mask) == value. */
struct selection {
    unsigned mask, value;
};

static void note_written(void *context, uint64_t offset, uint64_t end)
{
    struct gca_cards *cards = context;
    uint8_t *flags = cards->table->flags;

    for (uint64_t frame = offset / GCA_FRAME; frame * GCA_FRAME < end; frame++)
        if (flags[frame] & GCA_BLOCK_HAS_POINTERS) {
            cards->dirty[frame] |=
                bits_between(frame, offset / GCA_CARD_BYTES, end / GCA_CARD_BYTES);
            flags[frame] |= GCA_BLOCK_WRITTEN;
        }
}

void gca_card_protection_gather(struct gca_card_protection *protection)
{
    struct gca_cards *cards = protection->cards;
    uint8_t *flags = cards->table->flags;
    uint32_t frontier = cards->table->arena->frontier, end = frontier;

    if (gca_cards_use_barrier(cards))
        return;
    while (end && !(flags[end - 1] & GCA_BLOCK_PROTECTED))
        end--;
    bool complete = gca_dirty_pages_read(&protection->pages, end * GCA_FRAME, note_written, cards);
    for (uint32_t frame = 0; frame < frontier; frame++) {
        if (!complete)
            flags[frame] &= (uint8_t)~GCA_BLOCK_PROTECTED;
        if ((flags[frame] & (GCA_BLOCK_HAS_POINTERS | GCA_BLOCK_PROTECTED)) ==
            GCA_BLOCK_HAS_POINTERS)
            cards->dirty[frame] = GCA_ALL_CARDS;
    }
}

/* Frames that the kernel fails to protect are recorded as unprotected. */
static void protect_run(struct gca_card_protection *protection, uint32_t first, uint32_t end,
                        bool on)
{
    uint8_t *flags = protection->cards->table->flags;

    on &= gca_dirty_pages_protect(&protection->pages, first * GCA_FRAME, end * GCA_FRAME, on);
    for (uint32_t frame = first; frame < end; frame++)
        flags[frame] = (uint8_t)((flags[frame] & ~(GCA_BLOCK_PROTECTED | GCA_BLOCK_WRITTEN)) |
                                 (on ? GCA_BLOCK_PROTECTED : 0));
}

static uint32_t count_selected(const struct gca_block_table *table, struct selection selection)
{
    uint32_t count = 0;

    for (uint32_t frame = 0; frame < table->arena->frontier; frame++)
        count += (table->flags[frame] & selection.mask) == selection.value;
    return count;
}

/* A run may include a gap of other frames, if they are already in the wanted state. */
static void protect_selected(struct gca_card_protection *protection, struct selection selection,
                             bool on)
{
    const struct gca_block_table *table = protection->cards->table;
    uint32_t first = 0, end = 0;

    for (uint32_t frame = 0; frame < table->arena->frontier; frame++) {
        bool is_protected = table->flags[frame] & GCA_BLOCK_PROTECTED;

        if ((table->flags[frame] & selection.mask) == selection.value) {
            first = first < end ? first : frame;
            end = frame + 1;
        } else if (first < end && (is_protected != on || frame - end >= GAP_MAX_FRAMES)) {
            protect_run(protection, first, end, on);
            first = end;
        }
    }
    if (first < end)
        protect_run(protection, first, end, on);
}

static bool ensure_open(struct gca_card_protection *protection)
{
    const struct selection all_protected = {GCA_BLOCK_PROTECTED, GCA_BLOCK_PROTECTED};
    struct gca_cards *cards = protection->cards;

    if (gca_dirty_pages_is_open(&protection->pages))
        return true;
    protect_selected(protection, all_protected, false);
    int error = gca_dirty_pages_open(&protection->pages, cards->table->arena, cards->source);
    if (error == -ENOTSUP)
        cards->source = GCA_DIRTY_NONE;
    return !error;
}

void gca_card_protection_renew(struct gca_card_protection *protection, bool everything)
{
    const unsigned both = GCA_BLOCK_HAS_POINTERS | GCA_BLOCK_PROTECTED;
    /* An active frame will soon be claimed again, which would only unprotect it. */
    const unsigned mask = both | (everything ? 0 : GCA_BLOCK_ACTIVE);
    const struct selection all = {0, 0}, without_pointers = {both, GCA_BLOCK_PROTECTED};
    const struct selection unprotected = {mask, GCA_BLOCK_HAS_POINTERS};
    const struct selection written = {mask | GCA_BLOCK_WRITTEN, both | GCA_BLOCK_WRITTEN};
    const struct gca_cards *cards = protection->cards;

    if (gca_cards_use_barrier(cards) || !gca_cards_are_tracked(cards) || !ensure_open(protection))
        return;
    if (protection->pages.source == GCA_DIRTY_SOFT) {
        protect_selected(protection, all, gca_dirty_pages_clear_soft_dirty(&protection->pages));
        return;
    }
    if (!protection->unprotects_lazily)
        protect_selected(protection, without_pointers, false);
    if (everything || count_selected(cards->table, unprotected) >= PROTECT_MIN_FRAMES)
        protect_selected(protection, unprotected, true);
    if (everything || ++protection->renewals % REPROTECT_PERIOD == 0)
        protect_selected(protection, written, true);
}

void gca_card_protection_lift(struct gca_card_protection *protection, uint32_t first)
{
    const struct gca_block_table *table = protection->cards->table;
    uint32_t end = first + gca_block_span(table, first);
    bool any_protected = false;

    for (uint32_t frame = first; frame < end; frame++)
        any_protected |= table->flags[frame] & GCA_BLOCK_PROTECTED;
    if (any_protected)
        protect_run(protection, first, end, false);
}

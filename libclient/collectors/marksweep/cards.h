/*
 * The card table: where an old object may point to a newer one.
 *
 * A card is dirty if the program may have stored a pointer in it since the last collection. The
 * write barrier (barrier.h) or the kernel (card_protection.h) finds those stores.
 *
 * `boundary` also keeps the paper's two times for each card. Time counts collections.
 *
 *     A(card)  when the card last went from empty to in use. An object has the A value of the card
 *              that it starts on.
 *     F(card)  the largest A value of any object that the card points to. Valid while it is clean.
 *
 * A collection with the threatening boundary TB threatens the objects with A >= TB, and scans the
 * cards that are dirty or have F >= TB. It zeroes their F values first, and marking raises a card's
 * F value for each pointer that it finds there. Every survivor on those cards is scanned, either
 * with the card or when it is reached, so the values end up complete.
 *
 * A full collection gives the dirty cards, and those of frames with new objects, F = now instead,
 * since no object is later than that. This spares its marking the work, and the collections after
 * it have a later boundary unless the program asks for one. It also suits incremental marking,
 * which scans no new object.
 */
#pragma once

#include "collectors/marksweep/blocks.h"
#include "collectors/marksweep/config.h"

/* One word holds the dirty bits of a frame. */
#define GCA_CARDS_PER_FRAME 64U
#define GCA_CARD_BYTES (GCA_FRAME / GCA_CARDS_PER_FRAME)
#define GCA_ALL_CARDS UINT64_MAX

/* The threatening boundary of a full collection. Time starts at 1. */
#define GCA_FULL_BOUNDARY UINT64_C(0)

/* A card's times stop here. `boundary` makes only full collections from then on. */
#define GCA_CARD_TIME_MAX UINT32_MAX

struct gca_card_times {
    uint32_t birth[GCA_CARDS_PER_FRAME];         /* A */
    uint32_t latest_target[GCA_CARDS_PER_FRAME]; /* F */
};

struct gca_cards {
    struct gca_block_table *table;
    enum gca_dirty_source source; /* becomes GCA_DIRTY_NONE if the kernel refuses for good */
    bool paused;                  /* nothing tracks stores for now; see partial_trial.h */
    bool keeps_times;
    bool logs_snapshot;      /* the barrier logs every pointer that a store overwrites */
    bool marks_all_stores;   /* the barrier marks a card whatever the age of object and value */
    bool recomputes_targets; /* this collection's marking computes F values */
    const uint64_t *now;

    /* By frame. */
    uint64_t *dirty;
    struct gca_card_times *times;
    /*
     * The inline barrier of <gcadvisor/heap.h> takes its slow path if
     * target_order[frame of the value] < source_order[frame of the object]. The target order is
     * normally the arena's `order`. Both hold only 0 and 1 for a frame in use.
     */
    uint32_t *source_order; /* 1 if stores into the frame may need a card marked */
    uint32_t *zero_order;   /* all 0: the target order under which any value takes the slow path */
};

/* `cards` must be zeroed. Returns false if there is no memory; closing is then still safe. */
bool gca_cards_open(struct gca_cards *cards, struct gca_block_table *table,
                    const struct gca_marksweep_config *config);
void gca_cards_close(struct gca_cards *cards);

/* The life of a block, as the card table follows it. */
void gca_cards_note_created(struct gca_cards *cards, uint32_t frame, uint64_t now);
void gca_cards_note_claimed(struct gca_cards *cards, uint32_t frame);
void gca_cards_note_survived(struct gca_cards *cards, uint32_t frame);
void gca_cards_note_destroyed(struct gca_cards *cards, uint32_t frame);

/* Sets A = now on the cards where only the free cells [from, end) of a claimed frame start. */
void gca_cards_set_birth(struct gca_cards *cards, uint32_t frame, uint32_t from, uint32_t end,
                         uint64_t now);

/* Zeroes the F values of a set of cards that is about to be scanned, and makes them dirty. */
void gca_cards_forget_targets(struct gca_cards *cards, uint32_t frame, uint64_t selected);
/* After marking: sets the largest F value of each block whose cards it may have changed. */
void gca_cards_summarize_targets(struct gca_cards *cards);
/* A cell survives although marking has not scanned it, so its cards may point to anything. */
void gca_cards_note_unscanned(struct gca_cards *cards, struct gca_cell cell);

/* These make dirty cards clean; the frame must have some. Cleaning all of them ends
 * `recomputes_targets`. */
void gca_cards_clean_frame(struct gca_cards *cards, uint32_t frame);
void gca_cards_clean_all(struct gca_cards *cards);

/* The invariants that hold after gca_cards_clean_all, while no frame is claimed. */
void gca_cards_check(const struct gca_cards *cards, uint64_t now);

static inline bool gca_cards_use_barrier(const struct gca_cards *cards)
{
    return cards->source == GCA_DIRTY_BARRIER;
}

/* Without tracking, every collection must be a full one. */
static inline bool gca_cards_are_tracked(const struct gca_cards *cards)
{
    return cards->source != GCA_DIRTY_NONE && !cards->paused;
}

/* The index of an address's card within its frame. */
static inline unsigned gca_card_of(const void *address)
{
    return (unsigned)((uintptr_t)address % GCA_FRAME / GCA_CARD_BYTES);
}

/* The A value of an object. */
static inline uint32_t gca_birth_of(const struct gca_cards *cards, struct gca_cell cell)
{
    return cards->times[cell.frame].birth[gca_card_of(cell.start)];
}

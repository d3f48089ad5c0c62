/*
 * Dirty cards without a write barrier: chooses the frames for which the kernel tracks writes, and
 * turns its reports into dirty cards. Every card of an unprotected frame counts as dirty. Where the
 * cards come from the barrier, these functions do nothing.
 */
#pragma once

#include "collectors/marksweep/cards.h"
#include "collectors/marksweep/dirty_pages.h"

struct gca_card_protection {
    struct gca_cards *cards;
    struct gca_dirty_pages pages;
    bool unprotects_lazily; /* a free frame stays protected until it is claimed: shorter pauses */
    unsigned renewals;      /* counts the calls that could leave written frames as they were */
};

/* With the world stopped: makes dirty every card that may have been written. */
void gca_card_protection_gather(struct gca_card_protection *protection);

/* With the world stopped: protects frames for the next cycle. Unless `everything` is set, it leaves
 * out those for which a scan is likely to cost less than the faults. */
void gca_card_protection_renew(struct gca_card_protection *protection, bool everything);

/* Unprotects a block that is about to be allocated from, to save a fault on each of its pages. */
void gca_card_protection_lift(struct gca_card_protection *protection, uint32_t frame);

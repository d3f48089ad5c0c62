/* Marks from the marked objects on cards that may point to threatened ones. */
#pragma once

#include "collectors/marksweep/cards.h"
#include "collectors/marksweep/mark.h"

/* Scans the cards of one frame that have a bit in `selected`. Other threads may be running. */
void gca_card_scan_frame(struct gca_marker *marker, uint32_t frame, uint64_t selected);

/* Scans every card that is dirty, or has F >= boundary. */
void gca_card_scan_all(struct gca_marker *marker, struct gca_cards *cards, uint64_t boundary,
                       uint64_t now);

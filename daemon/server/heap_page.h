/* The daemon's side of a heap's shared page. Nothing that is read from the page is trusted. */
#pragma once

#include "model/model.h"

/* Maps a new page. Returns the descriptor to hand to the client, or -errno. */
int heap_page_create(struct gca_page **page);
void heap_page_destroy(struct gca_page *page);

/* Takes in the heap's statistics, and moves its new decisions to the user's log. */
void heap_page_read(struct model *model, struct heap *heap, uint64_t now_ns);

/* Does the same with a report, which a client sends while it does not have its page yet. */
void heap_page_take_report(struct model *model, struct heap *heap, const struct gca_report *report,
                           uint64_t now_ns);

/* Copies `heap->published` to the page. With `wake`, also sends the client a notification. */
void heap_page_publish(struct heap *heap, bool wake);

/* Logs why the heap has its collector, unless that is done or the heap gave no reason. It waits
 * for the first pass, decision or the heap's end, because at registration the unit is unknown. */
void heap_page_log_choice(struct model *model, struct heap *heap, uint64_t wall_ns);

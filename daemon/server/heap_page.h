/* The daemon's side of a heap's shared page. Whatever comes out of the page is a stranger's word.
 */
#pragma once

#include "model/registry.h"

/* Returns the descriptor to hand to the client, or -errno. */
int heap_page_create(struct heap *heap);
void heap_page_destroy(struct heap *heap);

/* Takes in the statistics, and moves new decisions to the user's log. */
void heap_page_read(struct heap *heap, uint64_t now_ns);

/* The same, from a client that does not have its page yet. */
void heap_take_report(struct heap *heap, const struct gca_report *report, uint64_t now_ns);

/* Writes heap->bulletin; if it is `urgent`, also wakes the client. */
void heap_page_publish(struct heap *heap, bool urgent);

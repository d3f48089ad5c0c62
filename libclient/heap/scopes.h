/*
 * The handles of all threads and fibers.
 *
 * A collection does not wait for a blocking thread. That thread may be cancelled or may return at
 * any moment, and its stack is then reused before any destructor can tell us. So its chain is not
 * trusted: a handle counts only if it holds the address of an object, and is updated only if it
 * still does.
 */
#pragma once

#include "heap/root_slots.h"

/* Notes the untrusted handles in the table of ambiguous_words.h. The world has just stopped. */
void gca_scopes_note(struct gca_heap *heap);

/* Aborts, with the likely cause, if a trusted chain is broken. */
void gca_scopes_visit(struct gca_heap *heap, gca_root_visitor *visitor, void *data);

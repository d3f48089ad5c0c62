/* Which heaps a word on the command line names: a pid, a heap's name, a unit's name, or @ID. */
#pragma once

#include "ctl/query.h"

/* NULL names them all. */
bool names_heap(const char *word, const struct control_heap *heap);
bool names_entry(const char *word, const struct control_entry *entry);

/* Says that nothing matches, and returns EXIT_NO_HEAP. */
int no_such_heap(const char *word);

/* One line of `watch`: a heap's target at one moment. */
#pragma once

#include <gcadvisor/advice.h>

#include <stdbool.h>
#include <sys/types.h>

/* Whether a size has changed by enough to be worth a line. */
bool target_line_is_due(uint64_t printed_bytes, uint64_t bytes);

/* `id` is 0 if the heap's is not known. Returns false if the reader has gone. */
bool target_line_print(uint64_t id, pid_t pid, const struct gca_target *target);

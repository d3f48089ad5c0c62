/* One isolate's heap under advice. Each thread has at most one, and these calls are about it. */
#pragma once

#include "adapters/node/v8.h"

#include <gcadvisor/advice.h>

/* The maximum of a semi-space when we set it. Larger ones save little, and lengthen pauses. */
#define HEAP_MAX_SEMI_BYTES (128 * MIB)

struct heap_terms {
    struct gca_advisor *advisor; /* the heap takes it over */
    struct v8_maxima defaults;
    uint64_t max_semi_bytes;
    bool by_hand;       /* V8 alone sizes the heap, and advice only orders collections */
    bool may_raise_old; /* the old space's maximum follows the limit */
};

/* The old space's maximum under this limit. */
uint64_t heap_max_old_bytes(struct v8_maxima defaults, uint64_t limit_bytes);

/* Call it while JavaScript is calling the addon. The heap leaves when `napi_env` ends. */
void heap_attach(void *napi_env, const struct heap_terms *terms);

/* Leaves the sizes of all heaps to V8 from now on, because the program sets V8's flags itself. */
void heap_stop_sizing(void);

bool heap_is_attached(void);

/* The heap_size_limit that the program should see; 0 for the true one. */
uint64_t heap_shown_size_limit(void);

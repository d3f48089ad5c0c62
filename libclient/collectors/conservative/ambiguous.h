/* Roots that nobody has declared: registers, stacks, thread-local and static data. */
#pragma once

#include "system/base.h"

#include <link.h>

#define GCA_SAVED_WORDS 128
#define GCA_TLS_BLOCKS_MAX 256

/* What a collection needs to know of a thread that waits. Only the thread itself writes it. */
struct gca_context {
    const char *stack_low, *stack_high;
    const char *stack_pointer; /* may be on some other stack */
    /* The registers and the frames next to them, which the thread may go on to overwrite. */
    uintptr_t saved[GCA_SAVED_WORDS];
    struct gca_tls_block {
        const void *object; /* its program headers */
        const char *start;
    } tls[GCA_TLS_BLOCKS_MAX];
    unsigned tls_blocks;
};

struct gca_conservative;

void gca_context_open(struct gca_context *context);

/* Takes the loader's lock, but nothing else: a signal handler may call it if that is free. */
void gca_context_save(struct gca_context *context);

/* With the world stopped. */
void gca_mark_ambiguous_roots(struct gca_conservative *gc);

/* Overwrites the dead part of the stack, where addresses would keep garbage alive. */
void gca_wipe_stack(void);

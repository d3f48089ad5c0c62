/* Roots that nobody has declared: registers, stacks, thread-local and static data. */
#pragma once

#include "system/base.h"

#include <link.h>

#define GCA_SAVED_WORDS 128

/* What a collection needs to know of a thread that waits. Only the thread itself writes it. */
struct gca_context {
    const char *stack_low, *stack_high;
    bool stack_grows; /* the first thread's, which may pass `stack_low` if its limit is raised */
    const void *thread_pointer;
    const char *stack_pointer; /* may be on some other stack */
    /* The registers and the frames next to them, which the thread may go on to overwrite. */
    uintptr_t saved[GCA_SAVED_WORDS];
};

/* The writable parts of the loaded objects. No process has more mappings than this. */
#define GCA_SEGMENTS_MAX 65536
struct gca_segments {
    size_t count;
    struct gca_segment {
        const char *start; /* of thread-local data: the listing thread's, or NULL */
        size_t bytes;
        size_t tls_module; /* 0 for static data */
    } list[GCA_SEGMENTS_MAX];
};

struct gca_marksweep;

void gca_context_open(struct gca_context *context);
/* Safe in a signal handler. */
void gca_context_save(struct gca_context *context);

/* Takes the loader's lock. A host calls it before it halts any thread, and keeps that lock until
 * all are halted: one that was not might take it, and then wait for one that was. */
void gca_list_segments(struct gca_marksweep *gc);

/* With the world stopped. */
void gca_mark_ambiguous_roots(struct gca_marksweep *gc);

/* Overwrites the dead part of the stack, where addresses would keep garbage alive. */
void gca_wipe_stack(void);

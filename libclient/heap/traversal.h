/*
 * Finds the objects that are reachable from some starting points, and changes nothing in the heap.
 * The world must be stopped. An ephemeron's key and value count as ordinary pointers.
 */
#pragma once

#include "heap/heap.h"
#include "heap/object_set.h"

/* One pointer that an object holds. */
struct gca_edge {
    char *object;
    const struct gca_field *field; /* this and `slot` are NULL if the object's tracer found it */
    gca_slot *slot;
    size_t number; /* how many of the object's pointers came before */
    char *target;  /* without its tag */
};

/* Make it the first member of a larger structure. It starts as zeros, but for the first three. */
struct gca_traversal {
    struct gca_heap *heap;
    /* Decides what an edge leads to, and passes that to gca_traversal_reach. */
    void (*follow)(struct gca_traversal *traversal, const struct gca_edge *edge);
    struct gca_object_set reached;
    int error; /* once it is set, here or by `follow`, nothing more is followed */

    char **stack;
    size_t depth, capacity;
};

/* The object that an address in the arena stands for, or NULL if that memory is free. */
char *gca_referent_of(const struct gca_heap *heap, char *pointer);

/* Adds an object to `reached`. If it is new there, gca_traversal_finish will follow its edges. */
void gca_traversal_reach(struct gca_traversal *traversal, char *object);

/* Follows edges until none is left, and returns `error`. The caller must close `reached`. */
int gca_traversal_finish(struct gca_traversal *traversal);

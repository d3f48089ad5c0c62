/* The verifier, which finds a program's mistakes: missed roots, missed barriers, wrong types. */
#pragma once

#include "heap/heap.h"

/* As gca_verify, with the world already stopped. */
int gca_verify_stopped(struct gca_heap *heap);

/* Aborts unless gca_will_write was given an object, and a range that lies within it. */
void gca_verify_write(struct gca_heap *heap, char *object, const char *start, size_t bytes);

/* Aborts if the slot's declaration does not allow the type of `value`. */
void gca_verify_store(struct gca_heap *heap, char *object, gca_slot *slot, char *value);

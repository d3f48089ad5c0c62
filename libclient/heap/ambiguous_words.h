/*
 * Words that may or may not point to objects, and the objects that they turned out to name.
 *
 * When the world has stopped, the words are noted and then resolved, all at once, while every
 * header is still intact. The table is mapped beforehand, so neither step can fail.
 */
#pragma once

#include "heap/root_slots.h"

/* Maps the table, unless that was done before. Returns false if there is no room for it. */
bool gca_words_reserve(struct gca_heap *heap);
void gca_words_close(struct gca_heap *heap);

void gca_words_clear(struct gca_heap *heap);

/* The objects that the aligned words of [start, end) point into, or just past, become pins. */
void gca_words_note_pins(struct gca_heap *heap, const void *start, const void *end);

/* Asks whether this address is the start of an object. That does not pin the object. */
void gca_words_note_handle(struct gca_heap *heap, const char *address);

void gca_words_resolve(struct gca_heap *heap);

/* After gca_words_resolve: the pins, and whether an address was noted as a handle and is valid. */
void gca_words_visit_pins(struct gca_heap *heap, gca_root_visitor *visitor, void *data);
bool gca_words_is_handle(const struct gca_heap *heap, const char *address);

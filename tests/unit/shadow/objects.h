/* Defines the types, and makes objects together with their models. */
#pragma once

#include "shadow/graph.h"

void shadow_define_types(struct shadow *shadow);

/* SAFEPOINT. These return no object if the heap is full. */
struct reference shadow_make(struct shadow *shadow, enum kind kind, size_t length);
struct reference shadow_make_ephemeron(struct shadow *shadow, struct reference key,
                                       struct reference value);

void shadow_set_ephemeron(struct shadow *shadow, struct reference ephemeron, struct reference key,
                          struct reference value);

/* There are none in an ephemeron, or without an object. */
struct slots shadow_slots_of(struct reference object);

/* Returns an ephemeron's key and value as slots, which are in `words`. */
struct slots shadow_entry_of(struct shadow *shadow, struct reference ephemeron, uint64_t words[2]);

/* Compares all but the slots with the model. */
bool shadow_is_intact(struct shadow *shadow, struct reference object);

/* Frees a PROXY's table, if it has one, as its finalizer would. */
void shadow_release_table(struct shadow *shadow, struct reference object);

void shadow_note_external(struct shadow *shadow, int64_t change_bytes);

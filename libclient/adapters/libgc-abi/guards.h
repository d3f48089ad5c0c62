/*
 * The header and the guard words of an object from one of libgc's debug allocators:
 *
 *     | header: ... origin, size, guard | the program's bytes | guard | unused | guard |
 *
 * The header is as long as the real libgc's, because programs compute with that length. The last
 * two guards are one word if the object fills its cell.
 */
#pragma once

#include "adapters/libgc-abi/heap.h"

/* Where the program made an allocation. */
struct abi_origin {
    const char *file;
    intptr_t line;
};

enum abi_guards_state {
    ABI_GUARDS_INTACT,
    ABI_GUARDS_DAMAGED,
    ABI_GUARDS_FREED,   /* by abi_guards_note_freed */
    ABI_GUARDS_MISSING, /* the header's guard and the last one are both wrong */
};

/* The request that leaves room for the header and the guards around `bytes`. */
size_t abi_guards_request_bytes(size_t bytes);

/* Takes the heap's lock. Writes the header and the guards, and returns the program's pointer. */
void *abi_guards_write(struct gca_cell cell, size_t bytes, struct abi_origin origin);

/* Whether `object` is where the program's pointer into this cell would be. */
bool abi_guards_precede(struct gca_cell cell, const void *object);

enum abi_guards_state abi_guards_examine(struct gca_cell cell);
/* Describes a state other than ABI_GUARDS_INTACT in libgc's error output. */
void abi_guards_report(struct gca_cell cell, enum abi_guards_state state, const char *finder);

/* The size that the program asked for. Even if the header is damaged, it lies within the cell. */
size_t abi_guards_object_bytes(struct gca_cell cell);

/* Takes the heap's lock. Overwrites the object, so that it keeps no other alive. */
void abi_guards_note_freed(struct gca_cell cell);

/* Needs the heap's lock. Reports the marked objects that are damaged. */
void abi_guards_check_heap(void);

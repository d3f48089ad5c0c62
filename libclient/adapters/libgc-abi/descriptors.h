/* libgc's mark descriptors (gc_mark.h) and mark procedures, as scanning hooks for defined kinds. */
#pragma once

#include "adapters/libgc-abi/heap.h"

/* A descriptor's low two bits say what the others are. */
#define ABI_TAG_BITS 2
enum abi_descriptor_tag {
    ABI_LENGTH,     /* the bytes to scan from the start */
    ABI_BITMAP,     /* a bit for each word, the first word's highest */
    ABI_PROCEDURE,  /* a procedure's index in the next bits, and its environment above those */
    ABI_PER_OBJECT, /* where the object, or its type, holds the real descriptor */
};

/* libgc passes a procedure the top and the limit of the mark stack, which it only hands on to
 * GC_mark_and_push. We pass the marker as the top. */
typedef struct gca_marker *abi_mark_procedure(void *object, struct gca_marker *top, void *limit,
                                              uintptr_t environment);

/* These two need the heap's lock. The first returns the procedure's index. */
unsigned abi_procedure_add(abi_mark_procedure *procedure);
void abi_procedure_set(unsigned index, abi_mark_procedure *procedure);

uintptr_t abi_descriptor_of_procedure(unsigned index, uintptr_t environment);
/* For objects whose first word points to a type that has the descriptor at `offset`. */
uintptr_t abi_descriptor_in_type(size_t offset);
/* `bitmap` has a bit for each of `words` words, the first word's lowest. */
uintptr_t abi_descriptor_of_bitmap(const uintptr_t *bitmap, size_t words);

/* The end of a cell that abi_scan_elements scans. */
struct abi_array_trailer {
    size_t element_bytes;
    uintptr_t descriptor; /* of one element */
};

/* Values for `scan` in struct gca_kind. */
typedef bool abi_scanner(struct gca_marker *marker, const struct gca_kind *kind, char *cell,
                         uint64_t bytes);
abi_scanner abi_scan_by_descriptor;       /* the descriptor is the kind's `data` */
abi_scanner abi_scan_by_sized_descriptor; /* it is `data` + the cell's size */
abi_scanner abi_scan_elements;

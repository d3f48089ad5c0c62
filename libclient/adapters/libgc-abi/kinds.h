/* libgc's numbers for kinds of object, and the collector's kind behind each. */
#pragma once

#include "adapters/libgc-abi/heap.h"

/* libgc's built-in kinds. */
enum abi_kind_number {
    ABI_ATOMIC,
    ABI_NORMAL,
    ABI_UNCOLLECTABLE,
    ABI_ATOMIC_UNCOLLECTABLE
};

#define ABI_KINDS_MAX (GCA_BUILT_IN_KINDS + GCA_DEFINED_KINDS_MAX)

extern ABI_HIDDEN uint8_t abi_kinds[ABI_KINDS_MAX];

static inline unsigned abi_kind_of(int number)
{
    return abi_kinds[(unsigned)number % ABI_KINDS_MAX];
}

int abi_kind_number(unsigned kind);

/* Takes the heap's lock, and returns the new kind's number. */
int abi_kind_define(struct gca_kind definition);

/* Defines a kind unless `*number` names one already. Returns the collector's kind. */
unsigned abi_kind_define_once(_Atomic int *number, struct gca_kind definition);

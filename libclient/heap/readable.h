/* Reads memory that may be stale: freed, unmapped, or being reused by a running thread. */
#pragma once

#include "system/base.h"

#define GCA_UNSANITIZED __attribute__((no_sanitize("address", "thread")))

/* What is known to be readable, so that most questions need no system call. It may be all zeros. */
struct gca_readable {
    const char *low, *high;
    uintptr_t page; /* the last one that a probe found readable */
};

bool gca_is_readable(struct gca_readable *known, const void *start, size_t bytes);

/* The word at an aligned, readable address. */
GCA_UNSANITIZED static inline char *gca_peek(const void *address)
{
    typedef char *word __attribute__((may_alias));

    return *(const volatile word *)address;
}

/*
 * Makes one object survive, by a copy or a mark. The inline functions are the usual cases, for the
 * loop in scan.c; gca_reach covers every case. With `parallel`, tracers may race for the object.
 */
#pragma once

#include "collectors/copying/holes.h"

#include <string.h>

#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)
#define HOT static inline __attribute__((always_inline))

/* Above this size, a call of memcpy is faster than the inline loop. */
#define GCA_INLINE_COPY_MAX 256

/* Whether a header is in place, and its object needs nothing but a copy or a mark. */
HOT bool gca_is_ordinary(uint64_t header)
{
    return (header & (GCA_INTACT | GCA_STAYS | GCA_HASHED | GCA_HASH_STORED)) == GCA_INTACT;
}

/* Writes no byte too many, since a live object may follow the hole. */
HOT void gca_copy_words(char *to, const char *from, uint64_t bytes)
{
    if (unlikely(bytes > GCA_INLINE_COPY_MAX)) {
        memcpy(to, from, bytes);
    } else if (bytes >= 16) {
        for (uint64_t done = 0; done < bytes - 16; done += 16)
            memcpy(to + done, from + done, 16);
        memcpy(to + bytes - 16, from + bytes - 16, 16);
    } else if (bytes) {
        memcpy(to, from, GCA_WORD);
    }
}

/* Replaces a header, unless another tracer has. */
HOT bool gca_replace_header(char *object, uint64_t header, uint64_t replacement, bool parallel)
{
    if (parallel)
        return __atomic_compare_exchange_n(gca_header(object), &header, replacement, false,
                                           __ATOMIC_RELEASE, __ATOMIC_RELAXED);
    *gca_header(object) = replacement;
    return true;
}

/* Marks `count` words of the arena from `first`. Returns false if they were marked already. */
HOT bool gca_cover(uint64_t *maps, uint64_t first, uint64_t count, bool parallel)
{
    uint64_t *word = &maps[first / 64], end = first % 64 + count;
    uint64_t bits = ~UINT64_C(0) << first % 64;

    if (likely(end < 64))
        bits &= bit_for(end) - 1;
    uint64_t old = __atomic_load_n(word, __ATOMIC_RELAXED);
    do {
        if (old & bit_for(first))
            return false;
    } while (parallel && !__atomic_compare_exchange_n(word, &old, old | bits, true,
                                                      __ATOMIC_RELAXED, __ATOMIC_RELAXED));
    if (!parallel)
        *word = old | bits;
    for (; unlikely(end > 64); end -= 64) {
        bits = end >= 128 ? ~UINT64_C(0) : bit_for(end) - 1;
        if (parallel)
            __atomic_fetch_or(++word, bits, __ATOMIC_RELAXED);
        else
            *++word |= bits;
    }
    return true;
}

/* Moves a condemned frame to the space that it will have, once an object in it is live. */
void gca_retain_frame(struct gca_evacuator *evacuator, uint32_t frame);

/*
 * Returns where a condemned object is from now on. Sets `first` if this call is the first to reach
 * it: the caller must then have it scanned.
 */
char *gca_reach(struct gca_worker *worker, char *object, bool *first);

/* Bitmaps in 64-bit words, lowest bit first. */
#pragma once

#include "system/base.h"

static inline uint64_t bit_for(uint64_t index)
{
    return UINT64_C(1) << index % 64;
}

static inline bool bit_of(const uint64_t *map, uint32_t index)
{
    return map[index / 64] & bit_for(index);
}

static inline void flip_bit(uint64_t *map, uint32_t index)
{
    map[index / 64] ^= bit_for(index);
}

/* The first index in [from, end) whose bit is `wanted`, or `end`. */
static inline uint32_t find_bit(const uint64_t *map, bool wanted, uint32_t from, uint32_t end)
{
    for (; from < end; from = (from | 63) + 1) {
        uint64_t bits = (wanted ? map[from / 64] : ~map[from / 64]) >> from % 64;

        if (bits)
            return (uint32_t)min_u64(from + (uint32_t)__builtin_ctzll(bits), end);
    }
    return end;
}

/* The mask of those bits in [from, end) that fall in word number `word` of a map. */
static inline uint64_t bits_between(uint64_t word, uint64_t from, uint64_t end)
{
    uint64_t low = sat_sub(from, word * 64), high = sat_sub(end, word * 64);

    if (low >= 64)
        return 0;
    return (high >= 64 ? UINT64_MAX : bit_for(high) - 1) & ~(bit_for(low) - 1);
}

static inline void set_bits(uint64_t *map, uint32_t from, uint32_t end)
{
    for (uint32_t word = from / 64; word * 64 < end; word++)
        map[word] |= bits_between(word, from, end);
}

/* Avoids __builtin_popcountll, which is a library call on baseline x86-64. */
static inline uint32_t count_bits(uint64_t bits)
{
    bits -= bits >> 1 & UINT64_C(0x5555555555555555);
    bits = (bits & UINT64_C(0x3333333333333333)) + (bits >> 2 & UINT64_C(0x3333333333333333));
    bits = (bits + (bits >> 4)) & UINT64_C(0x0f0f0f0f0f0f0f0f);
    return (uint32_t)(bits * UINT64_C(0x0101010101010101) >> 56);
}

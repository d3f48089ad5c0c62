/* Sequence-counted slots in shared memory. */
#include "protocol/page.h"

#include <string.h>

#define WORD sizeof(uint64_t)
#define SLOT_WORDS_MAX 63
#define FITS(structure, slot)                                                                      \
    (sizeof(structure) % WORD == 0 && sizeof(structure) < sizeof(((struct gca_page *)0)->slot))

_Static_assert(FITS(struct gca_published_advice, published) &&
                   FITS(struct gca_statistics, statistics) && FITS(struct gca_decision, log[0]),
               "each structure is whole words and leaves room for its sequence count");

void gca_slot_write(gca_word *slot, const void *value, size_t size)
{
    uint64_t odd = gca_slot_sequence(slot) | 1;

    atomic_store_explicit(slot, odd, memory_order_relaxed);
    for (size_t i = 0; i < size / WORD; i++) {
        uint64_t word;

        memcpy(&word, (const char *)value + i * WORD, WORD);
        /* Release, so that whoever sees this word also sees the odd count. */
        atomic_store_explicit(&slot[1 + i], word, memory_order_release);
    }
    atomic_store_explicit(slot, odd + 1, memory_order_release);
}

bool gca_slot_read(const gca_word *slot, void *value, size_t size)
{
    uint64_t words[SLOT_WORDS_MAX];

    for (int attempt = 0; attempt < 3; attempt++) {
        uint64_t sequence = atomic_load_explicit(slot, memory_order_acquire);

        if (sequence == 0)
            return false;
        for (size_t i = 0; i < size / WORD; i++)
            words[i] = atomic_load_explicit(&slot[1 + i], memory_order_acquire);
        if (sequence % 2 == 0 && gca_slot_sequence(slot) == sequence) {
            memcpy(value, words, size);
            return true;
        }
    }
    return false;
}

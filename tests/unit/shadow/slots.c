/* The encodings of slots, and the words in them that a collector must not take for pointers. */
#include "shadow/slots.h"

#include "shadow/kinds.h"

/* A UNION's second word. Any other value means a pointer, and is the target's first word. */
#define HOLDS_INTEGER 0
#define HOLDS_POINTER 1

const char *_Atomic shadow_tracer_fault;

/* Where some object is or once was. Taking this for a pointer would change it, or keep garbage. */
static uint64_t decoy(struct shadow *shadow)
{
    if (!shadow->count)
        return shadow->base;
    size_t number = one_in(shadow, 2) ? shadow->count - 1 : random_under(shadow, shadow->count);
    return (uintptr_t)shadow->models[number]->address;
}

/* NULL, an immediate, or an address outside the heap. */
static uint64_t plain_non_pointer(struct shadow *shadow)
{
    uint64_t choice = random_under(shadow, 16);

    return choice < 8 ? 0 : choice == 8 ? (uintptr_t)shadow : decoy(shadow) | choice % 8;
}

/* A tag inside the range of pointers or just outside it, and random bits where no mask has any. */
static uint64_t random_tag(struct shadow *shadow, bool of_pointer)
{
    const struct gca_tagging *tagging = &shadow->tagging;
    uint64_t step = tagging->tag_mask & -tagging->tag_mask, tag;
    uint64_t choices = (tagging->last_tag - tagging->first_tag) / step + 3;

    do {
        uint64_t near = tagging->first_tag + (random_under(shadow, choices) - 1) * step;

        tag = one_in(shadow, 4) ? 0 : near & tagging->tag_mask;
    } while ((tagging->first_tag <= tag && tag <= tagging->last_tag) != of_pointer);
    uint64_t noise = tag || of_pointer ? shadow->random ^ shadow->random >> 32 : 0;
    return tag | (noise & ~(tagging->tag_mask | tagging->address_mask));
}

static uint64_t tagged_non_pointer(struct shadow *shadow)
{
    if (!one_in(shadow, 4))
        return random_tag(shadow, false) | decoy(shadow);
    uint64_t address = plain_non_pointer(shadow);
    return random_tag(shadow, true) | (address & ~shadow->tagging.address_mask ? 0 : address);
}

/* A local variable may point anywhere into an object, or be a tagged value. */
static uint64_t ambiguous_bits(struct shadow *shadow, const struct model *target)
{
    if (!target)
        return decoy(shadow) + random_under(shadow, 256) - 16;
    if (shadow->tagging.tag_mask && one_in(shadow, 3))
        return random_tag(shadow, true);
    uint64_t bytes = max_u64(words_in(target) * 8, 1);
    return one_in(shadow, 4) ? bytes - 1 : random_under(shadow, bytes);
}

uint64_t shadow_encode(struct shadow *shadow, const struct slots *slots, size_t index,
                       struct reference target)
{
    enum encoding encoding = encoding_of(slots->encoding, index);
    uint64_t bits = 0;

    if (encoding == AMBIGUOUS)
        bits = ambiguous_bits(shadow, target.model);
    else if (encoding == TAGGED)
        bits = target.model ? random_tag(shadow, true) : tagged_non_pointer(shadow);
    else if (!target.model)
        bits = plain_non_pointer(shadow);
    slots->edges[index] = (struct edge){target.model, bits};
    return (uintptr_t)target.address + bits;
}

void shadow_write(struct shadow *shadow, const struct slots *slots, size_t index,
                  struct reference target)
{
    uint64_t *word = word_of(slots, index), value = shadow_encode(shadow, slots, index, target);

    if (slots->encoding != UNION) {
        __atomic_store_n(word, slots->encoding == SWAPPED ? __builtin_bswap64(value) : value,
                         __ATOMIC_RELAXED);
        return;
    }
    uint64_t holds = HOLDS_POINTER;
    if (target.model && has_pattern(target.model)) {
        holds = pattern_at(target.model, 0);
    } else if (!target.model && !one_in(shadow, 4)) {
        holds = HOLDS_INTEGER;
        value = slots->edges[index].bits = decoy(shadow);
    }
    /* Another thread may fork between any two of these stores, and its child traces the slot. */
    word[1] = HOLDS_INTEGER;
    __atomic_store_n(&word[0], value, __ATOMIC_RELEASE);
    __atomic_store_n(&word[1], holds, __ATOMIC_RELEASE);
}

struct reference shadow_read(struct shadow *shadow, const struct slots *slots, size_t index)
{
    const struct reference none = {0};
    struct edge edge = slots->edges[index];
    uint64_t word = *word_of(slots, index);

    if (slots->encoding == SWAPPED)
        word = __builtin_bswap64(word);
    if (!edge.target) {
        expect(shadow, word == edge.bits, "a word that is not a pointer was changed");
        return none;
    }
    uint64_t *object = as_pointer(word - edge.bits);
    bool sound =
        expect(shadow,
               encoding_of(slots->encoding, index) != TAGGED ||
                   (word & ~shadow->tagging.address_mask) == edge.bits,
               "a pointer's tag was changed") &&
        expect(shadow, object != NULL, "a reachable object was lost") &&
        expect(shadow, !has_pattern(edge.target) || object[0] == pattern_at(edge.target, 0),
               slots->encoding == AMBIGUOUS ? "an object that a stack names was moved or freed"
                                            : "a pointer is stale");
    return sound ? (struct reference){object, edge.target} : none;
}

static uint64_t visited(struct gca_visitor *visitor, uint64_t word)
{
    return (uintptr_t)gca_visit(visitor, as_pointer(word));
}

void shadow_trace(struct gca_visitor *visitor, const struct slots *slots)
{
    for (size_t i = 0; i < slots->count; i++) {
        uint64_t *word = word_of(slots, i);

        if (slots->encoding == SWAPPED)
            *word = __builtin_bswap64(visited(visitor, __builtin_bswap64(*word)));
        else if (slots->encoding == PLAIN || word[1] != HOLDS_INTEGER)
            *word = visited(visitor, *word);
        if (slots->encoding == UNION && word[1] > HOLDS_POINTER &&
            *(const uint64_t *)as_pointer(*word) != word[1])
            shadow_tracer_fault = "a tracer could not read an object that it had visited";
    }
}

void shadow_trace_table(struct gca_visitor *visitor, struct table *table, enum encoding encoding)
{
    if (atomic_exchange_explicit(&table->being_traced, true, memory_order_relaxed))
        shadow_tracer_fault = "two threads traced one owner at once";
    shadow_trace(visitor,
                 &(struct slots){encoding, table->words, encoding == UNION ? 2 : 1, table->count});
    atomic_store_explicit(&table->being_traced, false, memory_order_relaxed);
}

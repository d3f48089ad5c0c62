/* The only code that relies on V8's private layout, which is the same in V8 10.2 and 11.3. */
#include "adapters/node/pretenuring.h"

/* With less than the defaults' largest semi-space, data that dies soon can look long-lived. */
#define DECISIVE_SEMI_BYTES (16 * MIB)
/* V8 often makes its first whole collection as the old space passes this size. One that falls
 * between the two steps below loses the counts, and the sites are then never pretenured. */
#define EARLY_OLD_BYTES (8 * MIB)
/* The two SemiSpace objects are neighbours, and both lie within this many words. */
#define SEARCHED_WORDS 96

/* The start of v8::internal::BasicMemoryChunk, the header of each page. */
struct page_header {
    size_t size, flags;
    void *heap;
    uintptr_t area_start, area_end;
    size_t allocated, wasted, high_water_mark;
    size_t *space;
};

/* The space in which a new object lands is the first of the two. Returns NULL in doubt. */
static size_t *find_to_space(void *napi_env)
{
    char **handle;

    if (v8.create_object(napi_env, (void **)&handle) != 0)
        return NULL;
    const struct page_header *page = (void *)(*handle - (uintptr_t)*handle % V8_PAGE_BYTES);
    return page->size == V8_PAGE_BYTES && page->area_end == (uintptr_t)page + V8_PAGE_BYTES
               ? page->space
               : NULL;
}

static bool is_capacity(size_t bytes, size_t maximum_bytes)
{
    return bytes && bytes < maximum_bytes && bytes % V8_PAGE_BYTES == 0;
}

struct pretenuring pretenuring_find(void *napi_env, uint64_t max_semi_bytes)
{
    struct pretenuring found = {.true_bytes = max_semi_bytes};
    size_t *words = v8.pretenures_only_at_maximum ? find_to_space(napi_env) : NULL;

    /* The maximum lies between the capacity and the minimum. */
    for (size_t i = 1, count = 0; words && i < SEARCHED_WORDS; i++)
        if (words[i] == max_semi_bytes && is_capacity(words[i - 1], max_semi_bytes) &&
            is_capacity(words[i + 1], max_semi_bytes)) {
            found.maxima[count++] = &words[i];
            if (count == COUNT_OF(found.maxima))
                return found;
        }
    return (struct pretenuring){0};
}

static size_t capacity_of(const struct pretenuring *pretenuring)
{
    return pretenuring->maxima[0][-1];
}

/* A collection that grows the semi-spaces to their maximum makes V8 watch its candidate sites
 * again, and the next one decides. Returns 0 to leave the maximum alone. */
static size_t choose_maximum(const struct pretenuring *pretenuring, const struct history *history,
                             unsigned factor)
{
    size_t capacity = capacity_of(pretenuring);

    if (pretenuring->just_reached)
        return capacity;
    if (!history->survivors_last ||
        (!history->whole_collections && history->now.old_bytes < EARLY_OLD_BYTES))
        return 0;
    if (factor > 1)
        return capacity * factor >= DECISIVE_SEMI_BYTES ? capacity * factor : 0;
    /* The semi-spaces have all the room that they will get. One more page counts as growth. It is
     * done once for each size, because each decision risks pretenuring a site that is long-lived
     * only by chance. */
    return capacity == pretenuring->reached_bytes ? 0 : capacity + V8_PAGE_BYTES;
}

unsigned pretenuring_begin(struct pretenuring *pretenuring, const struct history *history,
                           unsigned factor)
{
    size_t maximum = pretenuring->maxima[0] ? choose_maximum(pretenuring, history, factor) : 0;

    if (!maximum || maximum >= pretenuring->true_bytes)
        return factor;
    *pretenuring->maxima[0] = *pretenuring->maxima[1] = pretenuring->lowered_bytes = maximum;
    return factor > 1 ? factor : 2;
}

void pretenuring_end(struct pretenuring *pretenuring)
{
    pretenuring->just_reached = false;
    if (!pretenuring->lowered_bytes)
        return;
    if (capacity_of(pretenuring) == pretenuring->lowered_bytes) {
        pretenuring->just_reached = pretenuring->reached_bytes != pretenuring->lowered_bytes;
        pretenuring->reached_bytes = pretenuring->lowered_bytes;
    }
    *pretenuring->maxima[0] = *pretenuring->maxima[1] = pretenuring->true_bytes;
    pretenuring->lowered_bytes = 0;
}

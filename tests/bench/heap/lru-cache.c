/*
 * A server's cache: a hash table of pages, the least recently used of which is dropped. Requests
 * and replies die at once; a page lives until it is evicted, and a popular one for ever.
 */
#include "runtime.h"

#define ENTRIES 100000
#define REQUESTS 2000000
#define KEYS_PER_ENTRY 4
#define HEADERS 4

struct text {
    size_t length;
    char bytes[];
};
TYPE(text, .element_bytes = 1);

struct header {
    struct header *next;
    struct text *name, *value;
};
TYPE(header, FIELDS(FIELD(header, next, "header"), FIELD(header, name, "text"),
                    FIELD(header, value, "text")));

struct entry {
    struct entry *chain, *older, *newer;
    struct text *key, *page;
    uint64_t hash;
};
TYPE(entry,
     FIELDS(FIELD(entry, chain, "entry"), FIELD(entry, older, "entry"),
            FIELD(entry, newer, "entry"), FIELD(entry, key, "text"), FIELD(entry, page, "text")));

struct table {
    size_t size;
    struct entry *buckets[];
};
TYPE(table, POINTERS("entry"));

static struct {
    struct table *table;
    struct entry *ring; /* stands between the newest entry and the oldest */
} cache;
static size_t entries;

static struct text *make_text(struct gca_thread *thread, uint64_t number, size_t length)
{
    struct text *text = NEW_ARRAY(text, length);

    text->length = length;
    memset(text->bytes, (int)('a' + number % 26), length);
    memcpy(text->bytes, &number, sizeof(number));
    return text;
}

static uint64_t hash_of(const struct text *text)
{
    uint64_t start;

    memcpy(&start, text->bytes, sizeof(start));
    return mix(start * UINT64_C(0x9e3779b97f4a7c15),
               text->length + (uint8_t)text->bytes[text->length - 1]);
}

static struct header *make_headers(struct gca_thread *thread, uint64_t number)
{
    struct header *list = NULL;
    HANDLES(list);

    for (uint64_t i = 0; i < HEADERS; i++) {
        struct header *header = NEW(header);

        STORE(header, next, list);
        list = header;
        STORE(list, name, make_text(thread, i, 12));
        STORE(list, value, make_text(thread, number, 16 + (number + i) % 32));
    }
    return list;
}

static void leave_ring(struct gca_thread *thread, const struct entry *entry)
{
    STORE(entry->older, newer, entry->newer);
    STORE(entry->newer, older, entry->older);
}

static void make_newest(struct gca_thread *thread, struct entry *entry)
{
    STORE(entry, older, cache.ring->older);
    STORE(entry, newer, cache.ring);
    STORE(cache.ring->older, newer, entry);
    STORE(cache.ring, older, entry);
}

static void evict(struct gca_thread *thread)
{
    struct entry *oldest = cache.ring->newer;
    size_t bucket = oldest->hash % cache.table->size;
    struct entry *before = cache.table->buckets[bucket];

    leave_ring(thread, oldest);
    entries--;
    if (before == oldest) {
        STORE(cache.table, buckets[bucket], oldest->chain);
        return;
    }
    while (before->chain != oldest)
        before = before->chain;
    STORE(before, chain, oldest->chain);
}

static const struct text *fetch(struct gca_thread *thread, struct text *key)
{
    uint64_t hash = hash_of(key);
    size_t bucket = hash % cache.table->size;
    struct entry *entry = cache.table->buckets[bucket];

    while (entry && (entry->hash != hash || entry->key->length != key->length ||
                     memcmp(entry->key->bytes, key->bytes, key->length) != 0))
        entry = entry->chain;
    if (entry) {
        leave_ring(thread, entry);
        make_newest(thread, entry);
        return entry->page;
    }
    HANDLES(key);
    HANDLES(entry);
    entry = NEW(entry);
    entry->hash = hash;
    STORE(entry, key, key);
    STORE(entry, page, make_text(thread, hash, 64 + (hash >> 40) % 448));
    STORE(entry, chain, cache.table->buckets[bucket]);
    STORE(cache.table, buckets[bucket], entry);
    make_newest(thread, entry);
    if (++entries > cache.table->size)
        evict(thread);
    return entry->page;
}

static uint64_t workload(struct gca_thread *thread, double scale)
{
    size_t size = sat_scale(ENTRIES, scale);
    uint64_t random = 1, checksum = 0;

    DEFINE(text), DEFINE(header), DEFINE(entry), DEFINE(table);
    add_roots(&cache, 2);
    cache.table = NEW_ARRAY(table, size);
    cache.table->size = size;
    cache.ring = NEW(entry);
    STORE(cache.ring, older, cache.ring);
    STORE(cache.ring, newer, cache.ring);

    for (uint64_t i = 0; i < sat_scale(REQUESTS, scale); i++) {
        /* Low numbers are the popular ones. */
        uint64_t number = size * KEYS_PER_ENTRY;
        for (int skew = 0; skew < 3; skew++)
            number = random_below(&random, number + 1);

        struct header *request = make_headers(thread, number);
        HANDLES(request);
        checksum = mix(checksum, hash_of(fetch(thread, make_text(thread, number, 24))));
        for (const struct header *header = request; header; header = header->next)
            checksum += hash_of(header->value);
    }
    for (const struct entry *entry = cache.ring->newer; entry != cache.ring; entry = entry->newer)
        checksum = mix(checksum, hash_of(entry->page));
    return checksum;
}

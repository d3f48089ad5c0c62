/*
 * The slot log: places in the heap that the next trace must look at. The write barrier adds to it
 * between collections. During one, it is the tracers' shared work list: it also receives the
 * remembered sets of the condemned spaces, the slots of large arrays, and whatever overflows a
 * tracer's stack. Every collection empties it.
 *
 * It is a bitmap of the arena's words for each kind of entry. So adding cannot fail, takes no lock,
 * and makes no duplicate. Only the pages that were written are resident.
 */
#pragma once

#include "heap/bits.h"
#include "heap/heap.h"

enum gca_entry_kind {
    GCA_ENTRY_SLOT,
    GCA_ENTRY_TAGGED_SLOT,
    /* A live object to scan. A tracer's slots come and go, so only its owner can be remembered. */
    GCA_ENTRY_OBJECT,
    GCA_ENTRY_KINDS
};

/* A group is the frames whose bits fill one 4 KiB page. Tracers take a group at a time. */
#define GCA_GROUP_FRAMES 8

struct gca_slot_log {
    struct gca_heap *heap;
    struct gca_log_table {
        uint64_t *words;  /* a bit for each word */
        uint8_t *frames;  /* for each group, a bit for each frame that may have entries */
        uint8_t *touched; /* for each group, whether its page is resident */
    } tables[GCA_ENTRY_KINDS];
    _Atomic uint64_t resident_bytes; /* a part of heap->budget.remembered_bytes */

    /* During a collection, the entries lie at positions from `next` to `end`. */
    pthread_mutex_t lock;
    _Atomic uint64_t next, end;
};

/* The frames of one group that have entries of one kind. */
struct gca_log_group {
    enum gca_entry_kind kind;
    uint32_t first_frame;
    unsigned frames;    /* a bit for each */
    unsigned next_word; /* in the bitmap of the lowest */
};

bool gca_log_open(struct gca_slot_log *log, struct gca_heap *heap);
void gca_log_close(struct gca_slot_log *log);

/*
 * For the barrier. Adds those of the 64 aligned words around `address` that are in `bits`, and
 * returns the ones that were new.
 */
uint64_t gca_log_add(struct gca_slot_log *log, enum gca_entry_kind kind, const void *address,
                     uint64_t bits);

bool gca_log_has(const struct gca_slot_log *log, enum gca_entry_kind kind, const void *address);

/* The bit for an address, among the 64 words around it. */
static inline uint64_t gca_log_bit(const void *address)
{
    return bit_for((uintptr_t)address / GCA_WORD);
}

static inline enum gca_entry_kind gca_kind_of_field(const struct gca_field *field)
{
    return field->flags & GCA_TAGGED ? GCA_ENTRY_TAGGED_SLOT : GCA_ENTRY_SLOT;
}

/* What a slot of either kind points to. */
static inline char *gca_entry_target(const struct gca_heap *heap, enum gca_entry_kind kind,
                                     const gca_slot *slot)
{
    return kind == GCA_ENTRY_SLOT ? *slot : gca_untag(&heap->tagging, *slot);
}

/*
 * Adds an object's listed fields that overlap [from, to): as gca_log_add_work does if `working`,
 * and otherwise as gca_log_add, returning how many were new.
 */
uint64_t gca_log_fields(struct gca_slot_log *log, bool working, char *object, const char *from,
                        const char *to);

/* The rest are for collections. */

/* Drops a condemned frame's entries. Their objects may be dead; live ones will be scanned. */
void gca_log_drop_frame(struct gca_slot_log *log, uint32_t frame);

/* Makes the barrier's entries available to gca_log_take. */
void gca_log_begin_trace(struct gca_slot_log *log);

/* As gca_log_add, while tracers may be taking entries. */
void gca_log_add_work(struct gca_slot_log *log, enum gca_entry_kind kind, const void *address,
                      uint64_t bits);

static inline bool gca_log_may_have_work(const struct gca_slot_log *log)
{
    return log->next < log->end;
}

/* Returns false if the log is empty. The caller must empty the group with gca_log_take_word. */
bool gca_log_take(struct gca_slot_log *log, struct gca_log_group *group);

/* Removes and returns the group's entries among the next 64 words, which begin at `start`. */
static inline uint64_t gca_log_take_word(struct gca_slot_log *log, struct gca_log_group *group,
                                         char **start)
{
    uint64_t frame = group->first_frame + (unsigned)__builtin_ctz(group->frames);
    uint64_t *words = &log->tables[group->kind].words[frame * GCA_MAP_WORDS], bits = 0;
    unsigned index = group->next_word;

    while (index < GCA_MAP_WORDS && !__atomic_load_n(&words[index], __ATOMIC_SEQ_CST))
        index++;
    if (index < GCA_MAP_WORDS)
        bits = __atomic_exchange_n(&words[index], 0, __ATOMIC_SEQ_CST);
    *start = log->heap->arena.base + (frame * GCA_MAP_WORDS + index) * 64 * GCA_WORD;
    group->next_word = index + 1 < GCA_MAP_WORDS ? index + 1 : 0;
    if (!group->next_word)
        group->frames &= group->frames - 1;
    return bits;
}

/* Gives the pages of an empty log back to the kernel. */
void gca_log_release(struct gca_slot_log *log);

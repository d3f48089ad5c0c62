/* Keeps deferred slots in a bitmap for each frame. */
#include "collectors/copying/connectivity/deferred.h"

#include "collectors/copying/drain.h"
#include "heap/bits.h"

#include <sys/mman.h>

struct gca_deferred_frame {
    uint64_t summary; /* which words of `bits` are not zero */
    uint32_t next;
    uint64_t bits[GCA_FRAME / GCA_WORD / 64];
};

bool gca_deferred_open(struct gca_deferred *deferred, const struct gca_arena *arena,
                       enum gca_entry_kind kind)
{
    deferred->kind = kind;
    deferred->table_bytes = arena->count * sizeof(*deferred->frames);
    return (deferred->frames = gca_map_table(deferred->table_bytes)) != NULL;
}

void gca_deferred_close(struct gca_deferred *deferred)
{
    if (deferred->frames)
        munmap(deferred->frames, deferred->table_bytes);
}

static void enlist(struct gca_deferred *deferred, uint32_t index)
{
    deferred->frames[index].next = deferred->first;
    deferred->first = index + 1;
}

void gca_deferred_add(struct gca_deferred *deferred, const struct gca_arena *arena,
                      const void *entry)
{
    uint32_t index = gca_frame_index(arena, entry);
    struct gca_deferred_frame *frame = &deferred->frames[index];
    uint64_t word = (uintptr_t)entry % GCA_FRAME / GCA_WORD;

    if (!frame->summary)
        enlist(deferred, index);
    frame->bits[word / 64] |= bit_for(word);
    frame->summary |= bit_for(word / 64);
}

/* Returns false if the entry must wait for a later partition. */
static bool pass_on(struct gca_evacuator *evacuator, enum gca_entry_kind kind, gca_slot *entry)
{
    /* The tracer runs again, which defers its owner again if it points further on. */
    if (kind == GCA_ENTRY_OBJECT) {
        gca_log_add_work(&evacuator->copying->log, kind, entry, gca_log_bit(entry));
        return true;
    }
    char *target = gca_entry_target(evacuator->heap, kind, entry);
    if (!gca_evacuator_is_condemned(evacuator, target))
        return false;
    gca_scan_slot(evacuator, &target);
    *entry = kind == GCA_ENTRY_SLOT ? target : gca_retag(&evacuator->heap->tagging, *entry, target);
    return true;
}

static void scan_frame(struct gca_deferred_frame *frame, enum gca_entry_kind kind, gca_slot *slots,
                       struct gca_evacuator *evacuator)
{
    for (uint64_t words = frame->summary; words; words &= words - 1) {
        unsigned word = (unsigned)__builtin_ctzll(words);

        for (uint64_t bits = frame->bits[word]; bits; bits &= bits - 1) {
            unsigned bit = word * 64 + (unsigned)__builtin_ctzll(bits);

            if (pass_on(evacuator, kind, &slots[bit]))
                flip_bit(frame->bits, bit);
        }
        if (!frame->bits[word])
            frame->summary ^= bit_for(word);
    }
}

/*
 * Scanning may add slots during the walk. They are in frames of the partition being evacuated, and
 * point into later partitions, so this walk need not see them.
 */
void gca_deferred_scan(struct gca_deferred *deferred, struct gca_evacuator *evacuator)
{
    uint32_t next = deferred->first;

    for (deferred->first = 0; next;) {
        uint32_t index = next - 1;
        struct gca_deferred_frame *frame = &deferred->frames[index];

        next = frame->next;
        scan_frame(frame, deferred->kind, gca_slot_at(gca_frame_start(evacuator->arena, index), 0),
                   evacuator);
        if (frame->summary)
            enlist(deferred, index);
    }
}

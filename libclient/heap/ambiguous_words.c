/* Keeps bitmaps for the frames that words point into, so that each frame is walked only once. */
#include "heap/ambiguous_words.h"

#include "heap/bits.h"
#include "heap/frame_walk.h"
#include "heap/readable.h"

#include <sys/mman.h>

#define MAP_WORDS (GCA_FRAME_WORDS / 64)

/* A bit for each word of a frame: those that were named, and once resolved, objects' starts. */
struct gca_named_frame {
    uint64_t pins[MAP_WORDS], handles[MAP_WORDS];
    uint32_t index;
};

static size_t table_bytes(const struct gca_arena *arena)
{
    return arena->count * (sizeof(struct gca_named_frame) + sizeof(uint32_t));
}

bool gca_words_reserve(struct gca_heap *heap)
{
    struct gca_word_table *table = &heap->stacks.words;

    if (!table->frames && (table->frames = gca_map_table(table_bytes(&heap->arena))))
        table->numbers = (void *)(table->frames + heap->arena.count);
    return table->frames;
}

void gca_words_close(struct gca_heap *heap)
{
    if (heap->stacks.words.frames)
        munmap(heap->stacks.words.frames, table_bytes(&heap->arena));
}

void gca_words_clear(struct gca_heap *heap)
{
    struct gca_word_table *table = &heap->stacks.words;

    while (table->count)
        table->numbers[table->frames[--table->count].index] = 0;
}

static uint32_t word_of(const struct gca_arena *arena, uintptr_t address)
{
    return (uint32_t)((address - (uintptr_t)arena->base) % GCA_FRAME / GCA_WORD);
}

/* NULL unless the address lies in a frame that was ever used. */
static struct gca_named_frame *name_frame(struct gca_heap *heap, uintptr_t address)
{
    struct gca_word_table *table = &heap->stacks.words;
    uint64_t index = (address - (uintptr_t)heap->arena.base) / GCA_FRAME;

    if (index >= heap->arena.frontier)
        return NULL;
    if (!table->numbers[index]) {
        table->frames[table->count++] = (struct gca_named_frame){.index = (uint32_t)index};
        table->numbers[index] = table->count;
    }
    return &table->frames[table->numbers[index] - 1];
}

static void set_bit(uint64_t *map, uint32_t index)
{
    map[index / 64] |= bit_for(index);
}

static void note_pin(struct gca_heap *heap, uintptr_t address)
{
    struct gca_named_frame *named = name_frame(heap, address);

    if (named)
        set_bit(named->pins, word_of(&heap->arena, address));
}

static void note_word(struct gca_heap *heap, const char *word)
{
    if (gca_offset_of(&heap->arena, word) > heap->arena.bytes)
        return;
    note_pin(heap, (uintptr_t)word);
    note_pin(heap, (uintptr_t)word - 1);
}

/* Compiled code may hold a tagged word, or only the address that it took from one. */
void gca_words_note_pins(struct gca_heap *heap, const void *start, const void *end)
{
    for (const char *at = (const char *)start + -(uintptr_t)start % GCA_WORD;
         (uintptr_t)at + GCA_WORD <= (uintptr_t)end; at += GCA_WORD) {
        const char *word = gca_peek(at);

        note_word(heap, word);
        if (heap->tagging.address_mask)
            note_word(heap, gca_untag(&heap->tagging, word));
    }
}

void gca_words_note_handle(struct gca_heap *heap, const char *address)
{
    struct gca_named_frame *named =
        gca_arena_holds(&heap->arena, address) ? name_frame(heap, (uintptr_t)address) : NULL;

    if (named)
        set_bit(named->handles, word_of(&heap->arena, (uintptr_t)address));
}

static uint32_t next_bit(const uint64_t *map, uint32_t from)
{
    return find_bit(map, true, from, GCA_FRAME_WORDS);
}

/* The object may start in another frame. Resolving that start there again changes nothing. */
static void resolve_each(struct gca_heap *heap, const struct gca_named_frame *asked)
{
    const struct gca_nonmoving_ops *nonmoving = gca_nonmoving_ops_of(heap);
    const char *start = gca_frame_start(&heap->arena, asked->index);

    for (uint32_t word = 0; (word = next_bit(asked->pins, word)) < GCA_FRAME_WORDS; word++) {
        const char *address = start + word * GCA_WORD;
        const char *object = nonmoving ? nonmoving->object_at(heap->collector, address)
                                       : gca_object_containing(heap, address);

        note_pin(heap, (uintptr_t)object);
        /* This frame is within a run, whose one object the lowest word has settled. */
        if (!nonmoving)
            return;
    }
}

static void resolve_by_walk(const struct gca_heap *heap, const struct gca_named_frame *asked,
                            struct gca_named_frame *found)
{
    uint32_t pin = next_bit(asked->pins, 0), handle = next_bit(asked->handles, 0);

    for (char *object = NULL; min_u64(pin, handle) < GCA_FRAME_WORDS &&
                              (object = gca_frame_next_object(heap, asked->index, object));) {
        uint32_t first = word_of(&heap->arena, (uintptr_t)object), header = first - 1;
        uint64_t end = header + gca_size_of(heap->types.layouts, *gca_header(object)) / GCA_WORD;

        if (pin < header)
            pin = next_bit(asked->pins, header);
        if (pin < min_u64(end, GCA_FRAME_WORDS))
            set_bit(found->pins, first);
        if (handle < first)
            handle = next_bit(asked->handles, first);
        if (handle == first)
            set_bit(found->handles, first);
    }
}

void gca_words_resolve(struct gca_heap *heap)
{
    struct gca_word_table *table = &heap->stacks.words;

    for (uint32_t i = 0; i < table->count; i++) {
        const struct gca_named_frame asked = table->frames[i];
        const struct gca_frame *frame = &heap->arena.frames[asked.index];

        table->frames[i] = (struct gca_named_frame){.index = asked.index};
        if (gca_nonmoving_ops_of(heap) || (frame->space && frame->inner))
            resolve_each(heap, &asked);
        else if (frame->space)
            resolve_by_walk(heap, &asked, &table->frames[i]);
    }
}

void gca_words_visit_pins(struct gca_heap *heap, gca_root_visitor *visitor, void *data)
{
    const struct gca_word_table *table = &heap->stacks.words;

    for (uint32_t i = 0; i < table->count; i++) {
        const struct gca_named_frame *named = &table->frames[i];

        for (uint32_t word = 0; (word = next_bit(named->pins, word)) < GCA_FRAME_WORDS; word++) {
            gca_slot pin = gca_frame_start(&heap->arena, named->index) + word * GCA_WORD;

            visitor(data, GCA_ROOT_PIN, &pin, 1);
        }
    }
}

bool gca_words_is_handle(const struct gca_heap *heap, const char *address)
{
    const struct gca_word_table *table = &heap->stacks.words;
    uint32_t number = gca_arena_holds(&heap->arena, address)
                          ? table->numbers[gca_frame_index(&heap->arena, address)]
                          : 0;

    return number &&
           bit_of(table->frames[number - 1].handles, word_of(&heap->arena, (uintptr_t)address));
}

/* Creates and destroys blocks, keeps the lists of recyclable ones, and states the invariants. */
#include "collectors/marksweep/blocks.h"

#include "system/check.h"

#include <string.h>
#include <sys/mman.h>

static size_t mapping_bytes(const struct gca_arena *arena)
{
    return (arena->count + UINT64_C(1)) *
           (sizeof(struct gca_block) + sizeof(struct gca_cell_format) + sizeof(uint8_t));
}

bool gca_block_table_open(struct gca_block_table *table, struct gca_arena *arena,
                          uint64_t *hole_bytes)
{
    table->arena = arena;
    table->base = arena->base;
    table->bytes = arena->bytes;
    table->hole_bytes = hole_bytes;
    if (!(table->blocks = gca_map_table(mapping_bytes(arena))))
        return false;
    table->formats = (void *)(table->blocks + arena->count + 1);
    table->flags = (void *)(table->formats + arena->count + 1);
    gca_classes_init(&table->classes, arena->padding);
    /* This also lets frame 0 stand for "none". */
    gca_arena_skip_first(arena);
    return true;
}

void gca_block_table_close(struct gca_block_table *table)
{
    if (table->blocks)
        munmap(table->blocks, mapping_bytes(table->arena));
}

static uint32_t take_frames(struct gca_block_table *table, uint32_t count, unsigned kind)
{
    uint32_t first = gca_arena_take(table->arena, count);

    if (first == GCA_NO_FRAME)
        return 0;
    for (uint32_t frame = first; frame < first + count; frame++) {
        table->arena->frames[frame].space = &table->owner;
        table->blocks[frame].head = frame == first ? 0 : first;
        table->flags[frame] |= (frame == first ? 0 : GCA_BLOCK_INNER) |
                               (kind & GCA_KIND_POINTER_FREE ? 0 : GCA_BLOCK_HAS_POINTERS);
    }
    table->blocks[first].kind = (uint8_t)kind;
    table->blocks[first].padding = (uint32_t)table->arena->padding;
    table->blocks[first].zeroed = !table->arena->frames[first].written;
    return first;
}

static uint32_t reciprocal_of(uint64_t cell_bytes)
{
    return (uint32_t)(UINT32_MAX / cell_bytes + 1);
}

uint32_t gca_block_create(struct gca_block_table *table, unsigned kind, unsigned size_class)
{
    uint32_t frame = take_frames(table, 1, kind);
    struct gca_block *block = &table->blocks[frame];

    if (!frame)
        return 0;
    block->size_class = (uint8_t)size_class;
    block->cell_bytes = table->classes.bytes[size_class];
    block->cells = (uint16_t)((GCA_FRAME - block->padding) / block->cell_bytes);
    block->reciprocal = reciprocal_of(block->cell_bytes);
    table->formats[frame] = (struct gca_cell_format){block->reciprocal, (uint16_t)block->cell_bytes,
                                                     !gca_kind_is_defined(kind)};
    return frame;
}

uint32_t gca_block_create_large(struct gca_block_table *table, unsigned kind, uint64_t bytes)
{
    uint32_t count = gca_large_cell_frames(table, bytes);
    uint32_t frame = take_frames(table, count, kind);

    if (!frame)
        return 0;
    table->arena->frames[frame].run = count;
    table->blocks[frame].cell_bytes = bytes;
    table->blocks[frame].cells = 1;
    table->formats[frame] = (struct gca_cell_format){0};
    return frame;
}

void gca_block_destroy(struct gca_block_table *table, uint32_t first)
{
    uint32_t count = gca_block_span(table, first);
    struct gca_block *block = &table->blocks[first];

    memset(block->allocated, 0, gca_block_words(block) * sizeof(uint64_t));
    memset(block->unmarked, 0, gca_block_words(block) * sizeof(uint64_t));
    block->cell_bytes = block->reciprocal = block->cells = block->allocated_cells = 0;
    table->arena->unbacked_bytes -=
        (uint64_t)block->released_tail_bytes + block->released_hole_bytes;
    block->released_tail_bytes = block->released_hole_bytes = 0;
    block->retired = false;
    for (uint32_t frame = first; frame < first + count; frame++) {
        table->blocks[frame].latest_target = table->blocks[frame].head = 0;
        /* Freeing a frame does not change how the kernel treats its pages. */
        table->flags[frame] &= GCA_BLOCK_PROTECTED;
    }
    gca_arena_free(table->arena, first, count);
}

uint32_t gca_block_record_allocations(struct gca_block_table *table, uint32_t frame, uint32_t end)
{
    struct gca_block *block = &table->blocks[frame];
    bool marked = block->kind & GCA_KIND_UNCOLLECTABLE || table->allocates_black;
    uint32_t count = 0;

    for (uint32_t word = 0; word * 64 < end; word++) {
        uint64_t taken = ~block->allocated[word] & bits_between(word, 0, end);

        /* `unmarked` is written first, so that another thread's write barrier never takes a new
         * object for a marked one. */
        if (!marked)
            gca_bits_write(&block->unmarked[word], block->unmarked[word] | taken);
        gca_bits_write(&block->allocated[word], block->allocated[word] | taken);
        count += count_bits(taken);
    }
    block->allocated_cells = (uint16_t)(block->allocated_cells + count);
    return count;
}

static uint64_t resident_hole_bytes(const struct gca_block *block)
{
    return gca_block_hole_bytes(block) - block->released_hole_bytes;
}

void gca_block_add_recyclable(struct gca_block_table *table, struct gca_block *block,
                              unsigned placement)
{
    GCA_LIST_PUSH(&table->recyclable[gca_placement_index(placement)][block->size_class], block,
                  link);
    *table->hole_bytes += resident_hole_bytes(block);
}

void gca_block_remove_recyclable(struct gca_block_table *table, struct gca_block *block)
{
    if (!gca_block_is_recyclable(block))
        return;
    GCA_LIST_REMOVE(block, link);
    *table->hole_bytes -= resident_hole_bytes(block);
}

struct gca_block *gca_block_find_recyclable(const struct gca_block_table *table, unsigned placement,
                                            unsigned size_class)
{
    struct gca_block *block = table->recyclable[gca_placement_index(placement)][size_class].first;
    unsigned of_kind = gca_placement_index(gca_kind_of_placement(placement));

    return block ? block : table->recyclable[of_kind][size_class].first;
}

void gca_block_change_flags(struct gca_block_table *table, uint32_t frame, unsigned set,
                            unsigned cleared)
{
    for (uint32_t i = gca_block_span(table, frame); i--;)
        table->flags[frame + i] = (uint8_t)((table->flags[frame + i] & ~cleared) | set);
}

static void check_bitmaps(const struct gca_block *block, unsigned flags)
{
    uint32_t words = gca_block_words(block), allocated_bits = 0;
    uint64_t any_unmarked = 0;

    for (uint32_t word = 0; word < words; word++) {
        GCA_CHECK(!(block->unmarked[word] & ~block->allocated[word]));
        allocated_bits += count_bits(block->allocated[word]);
        any_unmarked |= block->unmarked[word];
    }
    GCA_CHECK(!(block->allocated[words - 1] & ~bits_between(words - 1, 0, block->cells)));
    GCA_CHECK(allocated_bits == block->allocated_cells);
    /* The marker and the sweep both skip a frame without this flag. */
    GCA_CHECK(!any_unmarked || flags & GCA_BLOCK_THREATENED);
    GCA_CHECK(!any_unmarked || !(block->kind & GCA_KIND_UNCOLLECTABLE));
}

void gca_block_check(const struct gca_block_table *table, uint32_t frame)
{
    const struct gca_block *block = &table->blocks[frame];
    uint32_t span = gca_block_span(table, frame);
    unsigned flags = table->flags[frame];

    GCA_CHECK(gca_kind_is_defined(block->kind)
                  ? gca_kind_number(block->kind) < table->kinds->defined
                  : block->kind < GCA_BUILT_IN_KINDS);
    if (gca_block_is_large(block)) {
        GCA_CHECK(block->cells == 1 && block->cell_bytes > GCA_SMALL_MAX);
        GCA_CHECK(span == gca_large_cell_frames(table, block->cell_bytes));
    } else {
        GCA_CHECK(span == 1 && block->size_class < GCA_CLASSES);
        GCA_CHECK(block->cell_bytes == table->classes.bytes[block->size_class]);
        GCA_CHECK(block->cells == (GCA_FRAME - block->padding) / block->cell_bytes);
        GCA_CHECK(block->reciprocal == reciprocal_of(block->cell_bytes));
    }
    GCA_CHECK(table->formats[frame].reciprocal == block->reciprocal);
    check_bitmaps(block, flags);
    GCA_CHECK(block->released_hole_bytes <= gca_block_hole_bytes(block));
    GCA_CHECK(block->oldest <= block->youngest);
    GCA_CHECK(!block->head && !(flags & GCA_BLOCK_INNER));
    GCA_CHECK(!(flags & GCA_BLOCK_HAS_POINTERS) == !!(block->kind & GCA_KIND_POINTER_FREE));

    /* A pointer into any frame of a large cell must lead the marker to the first. */
    const unsigned shared_flags = GCA_BLOCK_THREATENED | GCA_BLOCK_HAS_POINTERS;
    for (uint32_t inner = frame + 1; inner < frame + span; inner++) {
        GCA_CHECK(table->blocks[inner].head == frame && table->flags[inner] & GCA_BLOCK_INNER);
        GCA_CHECK((table->flags[inner] & shared_flags) == (flags & shared_flags));
    }
}

/* `recyclable_blocks` is the number of blocks that claim to be on a list. */
static void check_lists(const struct gca_block_table *table, uint32_t recyclable_blocks)
{
    uint64_t hole_bytes = 0;
    uint32_t listed = 0;
    const struct gca_block *block;

    for (unsigned index = 0; index < GCA_PLACEMENTS; index++)
        for (unsigned size_class = 0; size_class < GCA_CLASSES; size_class++)
            GCA_LIST_FOR_EACH(block, &table->recyclable[index][size_class], link) {
                listed++;
                GCA_CHECK(listed <= recyclable_blocks);
                GCA_CHECK(gca_placement_index(block->kind) ==
                          (index < GCA_BUILT_IN_PLACEMENTS ? gca_kind_of_placement(index) : index));
                GCA_CHECK(block->size_class == size_class);
                GCA_CHECK(block->allocated_cells < block->cells);
                GCA_CHECK(!block->claimed && !block->retired);
                hole_bytes += resident_hole_bytes(block);
            }
    GCA_CHECK(listed == recyclable_blocks);
    GCA_CHECK(hole_bytes == *table->hole_bytes);
}

void gca_block_table_check(const struct gca_block_table *table)
{
    uint32_t claimed = 0, recyclable = 0;
    uint64_t released_bytes = 0;

    for (uint32_t frame = 0; frame < table->arena->frontier; frame++) {
        const struct gca_block *block = &table->blocks[frame];

        if (table->arena->frames[frame].space != &table->owner) {
            GCA_CHECK(!block->cell_bytes && !block->cells && !block->head);
            GCA_CHECK(!(table->flags[frame] & ~GCA_BLOCK_PROTECTED));
            continue;
        }
        gca_block_check(table, frame);
        claimed += block->claimed;
        recyclable += gca_block_is_recyclable(block);
        released_bytes += (uint64_t)block->released_tail_bytes + block->released_hole_bytes;
        frame += gca_block_span(table, frame) - 1;
    }
    GCA_CHECK(claimed == table->claimed_frames);
    GCA_CHECK(released_bytes == table->arena->unbacked_bytes);
    check_lists(table, recyclable);
}

/* Finds and prepares the runs of free cells in a claimed frame. */
#include "collectors/marksweep/bins.h"

#include "collectors/marksweep/cell_space.h"

#include <stdlib.h>
#include <string.h>

#define SMALLEST_PAGE (4 * KIB)
/* The lowest frames are not touched in advance: a short program leaves most of each unused. */
#define UNTOUCHED_FRAMES 32

static void init_row(struct gca_bin *row, const struct gca_classes *classes)
{
    for (unsigned size_class = 0; size_class < GCA_CLASSES; size_class++)
        row[size_class].cell_bytes = classes->bytes[size_class];
}

void gca_bins_init(struct gca_bins *bins, const struct gca_classes *classes)
{
    for (unsigned placement = 0; placement < GCA_BUILT_IN_PLACEMENTS; placement++)
        init_row(bins->of[placement], classes);
}

bool gca_bins_provide(struct gca_bins *bins, unsigned placement, const struct gca_classes *classes)
{
    if (!gca_kind_is_defined(placement) || bins->of_defined[gca_kind_number(placement)])
        return true;
    struct gca_bin *row = calloc(GCA_CLASSES, sizeof(*row));
    if (row)
        init_row(row, classes);
    return (bins->of_defined[gca_kind_number(placement)] = row);
}

void gca_bins_close(struct gca_bins *bins)
{
    for (unsigned number = 0; number < GCA_DEFINED_KINDS_MAX; number++)
        free(bins->of_defined[number]);
}

/* The heap counts a claimed frame as resident, so make that true now. If its pages became resident
 * only when the frame was reused, the process would grow without the advisor being asked. */
static void touch_pages(volatile char *start, uint64_t bytes)
{
    for (uint64_t offset = 0; offset < bytes; offset += SMALLEST_PAGE)
        start[offset] = 0;
}

/* Unlike gca_cell_index, this is also right for a cursor at the very end of the frame. In a forked
 * child, a lost thread's cursor may lie in another frame of its batch; this one then counts as
 * full. */
static uint32_t cursor_index(const struct gca_block_table *table, const struct gca_bin *bin)
{
    uint64_t offset = (uint64_t)(bin->buffer.cursor - gca_block_start(table, bin->frame));

    if (offset > GCA_FRAME)
        return table->blocks[bin->frame].cells;
    return (uint32_t)(offset * table->blocks[bin->frame].reciprocal >> 32);
}

static bool start_next_run(struct gca_cell_space *space, struct gca_bin *bin)
{
    const struct gca_block *block = &space->table.blocks[bin->frame];
    char *start = gca_block_start(&space->table, bin->frame);
    uint32_t from =
        find_bit(block->allocated, false, cursor_index(&space->table, bin), block->cells);
    uint32_t end = find_bit(block->allocated, true, from, block->cells);

    if (from == end)
        return false;
    /* This covers the whole hole. A card that two short runs share lies wholly in neither. */
    if (space->cards.keeps_times)
        gca_cards_set_birth(&space->cards, bin->frame, from, end, space->now);
    if (atomic_load_explicit(&space->release.short_runs, memory_order_relaxed))
        end = (uint32_t)min_u64(end, from + max_u64(SMALLEST_PAGE / block->cell_bytes, 1));
    if (!block->zeroed && !space->untyped)
        memset(start + from * block->cell_bytes, 0, (end - from) * block->cell_bytes);
    else if (end - from == block->cells && bin->frame > UNTOUCHED_FRAMES &&
             !atomic_load_explicit(&space->release.lazy_frames, memory_order_relaxed))
        touch_pages(start, end * block->cell_bytes);
    bin->buffer =
        (struct gca_buffer){start + from * block->cell_bytes, start + end * block->cell_bytes};
    return true;
}

static char *bump(const struct gca_cell_space *space, struct gca_bin *bin)
{
    char *cell = bin->buffer.cursor;

    bin->buffer.cursor += bin->cell_bytes;
    if (space->untyped && gca_cell_space_must_zero(space, &space->table.blocks[bin->frame]))
        return memset(cell, 0, bin->cell_bytes);
    return cell;
}

static void enter_frame(const struct gca_cell_space *space, struct gca_bin *bin, uint32_t frame)
{
    bin->buffer.cursor = bin->buffer.limit = gca_block_start(&space->table, frame);
    bin->frame = frame;
}

/* Out of line, so that the common case of gca_bin_take saves no registers. */
static __attribute__((noinline)) char *take_from_next_run(struct gca_cell_space *space,
                                                          struct gca_bin *bin)
{
    if (!bin->frame || space->table.blocks[bin->frame].withheld_bytes)
        return NULL;
    while (!start_next_run(space, bin)) {
        if (!space->table.blocks[bin->frame].next_claimed)
            return NULL;
        enter_frame(space, bin, space->table.blocks[bin->frame].next_claimed);
    }
    return bump(space, bin);
}

char *gca_bin_take(struct gca_cell_space *space, struct gca_bin *bin)
{
    return bin->buffer.cursor == bin->buffer.limit ? take_from_next_run(space, bin)
                                                   : bump(space, bin);
}

void gca_bin_set_frame(struct gca_cell_space *space, struct gca_bin *bin, uint32_t frame)
{
    space->table.blocks[frame].previous_claimed = space->table.blocks[frame].next_claimed = 0;
    bin->cell_bytes = (uint32_t)space->table.blocks[frame].cell_bytes;
    enter_frame(space, bin, frame);
}

void gca_bin_pause(struct gca_cell_space *space, struct gca_bin *bin, uint32_t cells)
{
    char *limit = bin->buffer.cursor + (size_t)cells * bin->cell_bytes;

    space->table.blocks[bin->frame].withheld_bytes = (uint16_t)(bin->buffer.limit - limit);
    bin->buffer.limit = limit;
}

bool gca_bin_resume(struct gca_cell_space *space, struct gca_bin *bin)
{
    struct gca_block *block = &space->table.blocks[bin->frame];

    if (!bin->frame || !block->withheld_bytes)
        return false;
    bin->buffer.limit += block->withheld_bytes;
    block->withheld_bytes = 0;
    return true;
}

void gca_bin_add_frame(struct gca_cell_space *space, uint32_t last, uint32_t frame)
{
    space->table.batched_frames++;
    space->table.blocks[last].next_claimed = frame;
    space->table.blocks[frame].previous_claimed = last;
    space->table.blocks[frame].next_claimed = 0;
}

/* The frames before the current one are used up, and those after it are untouched. */
unsigned gca_bin_flush(struct gca_cell_space *space, struct gca_bin *bin)
{
    const struct gca_block *blocks = space->table.blocks;
    unsigned count = 1;

    if (!bin->frame)
        return 0;
    for (uint32_t frame = bin->frame; (frame = blocks[frame].previous_claimed); count++)
        gca_cell_space_unclaim(space, frame, blocks[frame].cells);
    for (uint32_t frame = bin->frame; (frame = blocks[frame].next_claimed); count++)
        gca_cell_space_unclaim(space, frame, 0);
    gca_cell_space_unclaim(space, bin->frame, cursor_index(&space->table, bin));
    bin->buffer = (struct gca_buffer){0};
    bin->frame = 0;
    space->table.batched_frames -= count - 1;
    return count;
}

void gca_free_list_splice(void **from, void **to)
{
    void **last = *from;

    if (!last)
        return;
    if (*to) {
        while (*last)
            last = *last;
        *last = *to;
    }
    *to = *from;
    *from = NULL;
}

static void flush_row(struct gca_cell_space *space, struct gca_bin *row, bool uncollectable)
{
    for (struct gca_bin *bin = row; bin < row + GCA_CLASSES; bin++) {
        gca_bin_flush(space, bin);
        if (uncollectable)
            gca_free_list_splice(&bin->freed, &space->freed_uncollectable);
        /* Collectable cells need no list: once unreachable, they are ordinary garbage. */
        bin->freed = NULL;
    }
}

/* A kind's scanning code may follow a cell's first word, so no link may outlive its target. */
static void unlink_freed(struct gca_bin *row)
{
    for (struct gca_bin *bin = row; bin < row + GCA_CLASSES; bin++)
        for (void **cell; (cell = bin->freed); *cell = NULL)
            bin->freed = *cell;
}

void gca_bins_flush(struct gca_cell_space *space, struct gca_bins *bins)
{
    for (unsigned placement = 0; placement < GCA_BUILT_IN_PLACEMENTS; placement++)
        flush_row(space, bins->of[placement], placement & GCA_KIND_UNCOLLECTABLE);
    for (unsigned context = 1; context <= space->predictor.highest_context; context++)
        gca_bin_flush(space, &bins->of_context[context]);
    for (unsigned number = 0; number < space->kinds.defined; number++)
        if (bins->of_defined[number]) {
            unlink_freed(bins->of_defined[number]);
            flush_row(space, bins->of_defined[number], false);
        }
}

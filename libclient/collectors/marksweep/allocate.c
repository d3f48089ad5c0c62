/* Allocation: the next run of a thread's frame, the next frame, or frames for a large cell. */
#include "collectors/marksweep/state.h"
#include "heap/budget.h"

#include <string.h>

#define SMALLEST_PAGE (4 * KIB)
/* A short program leaves most of its first frames unused. */
#define LAZY_FRAMES 32

static bool must_zero(const struct gca_marksweep *gc, const struct gca_block *block)
{
    return !gc->host || !(block->kind & GCA_ATOMIC);
}

/* A frame counts as resident, and one that became so only when it was reused would outrun advice.
 */
static void touch(volatile char *frame, uint64_t bytes)
{
    for (uint64_t offset = 0; offset < bytes; offset += SMALLEST_PAGE)
        frame[offset] = 0;
}

/* A card gets a new A value only when no object starts on it. */
static void date_cards(struct gca_marksweep *gc, uint32_t frame, uint32_t from, uint32_t end)
{
    const struct gca_block *block = &gc->blocks[frame];
    uint64_t bytes = block->cell_bytes;
    uint64_t card = from ? (from - 1) * bytes / GCA_CARD + 1 : 0;
    uint64_t end_card = end < block->cells ? end * bytes / GCA_CARD : 64;

    for (; card < end_card; card++)
        gc->times[frame].born[card] = (uint32_t)least(gc->now, UINT32_MAX);
}

static uint32_t cursor_index(const struct gca_marksweep *gc, const struct gca_bin *bin)
{
    uint64_t offset = (uint64_t)(bin->buffer.cursor - gca_frame_start(gc->arena, bin->frame));

    return (uint32_t)(offset * gc->blocks[bin->frame].reciprocal >> 32);
}

static bool next_run(struct gca_marksweep *gc, struct gca_bin *bin)
{
    const struct gca_block *block = &gc->blocks[bin->frame];
    char *start = gca_frame_start(gc->arena, bin->frame);
    uint32_t from = find_bit(block->used, false, cursor_index(gc, bin), block->cells);
    uint32_t end = find_bit(block->used, true, from, block->cells);

    if (from == end)
        return false;
    if (atomic_load_explicit(&gc->short_runs, memory_order_relaxed))
        end = (uint32_t)least(end, from + most(SMALLEST_PAGE / block->cell_bytes, 1));
    if (!block->pristine && must_zero(gc, block))
        memset(start + from * block->cell_bytes, 0, (end - from) * block->cell_bytes);
    else if (end - from == block->cells && bin->frame > LAZY_FRAMES)
        touch(start, end * block->cell_bytes);
    if (gc->config.boundary)
        date_cards(gc, bin->frame, from, end);
    bin->buffer =
        (struct gca_buffer){start + from * block->cell_bytes, start + end * block->cell_bytes};
    return true;
}

char *gca_bin_take(struct gca_marksweep *gc, struct gca_bin *bin)
{
    if (bin->buffer.cursor == bin->buffer.limit && !(bin->frame && next_run(gc, bin)))
        return NULL;
    bin->buffer.cursor += bin->cell_bytes;
    return bin->buffer.cursor - bin->cell_bytes;
}

static void give_back(struct gca_marksweep *gc, struct gca_bin *bin)
{
    if (bin->frame)
        gca_block_give_back(gc, bin->frame, cursor_index(gc, bin));
    bin->buffer = (struct gca_buffer){0};
    bin->frame = 0;
}

void gca_bins_open(struct gca_mutator *mutator)
{
    const struct gca_marksweep *gc = gca_marksweep_of(mutator->heap->collector);

    for (unsigned lane = 0; lane < GCA_LANES; lane++)
        for (unsigned size_class = 0; size_class < GCA_CLASSES; size_class++)
            gca_allocator_of(mutator)->bins[lane][size_class].cell_bytes =
                gc->classes.bytes[size_class];
}

void gca_freed_move(void **from, void **to)
{
    void **last = *from;

    if (!last)
        return;
    while (*to && *last)
        last = *last;
    if (*to)
        *last = *to;
    *to = *from;
    *from = NULL;
}

void gca_bins_close(struct gca_mutator *mutator)
{
    struct gca_marksweep *gc = gca_marksweep_of(mutator->heap->collector);

    for (unsigned lane = 0; lane < GCA_LANES; lane++)
        for (unsigned size_class = 0; size_class < GCA_CLASSES; size_class++) {
            struct gca_bin *bin = &gca_allocator_of(mutator)->bins[lane][size_class];

            give_back(gc, bin);
            if (lane & GCA_UNCOLLECTABLE)
                gca_freed_move(&bin->freed, &gc->returned);
            /* The others are simply unreachable from here on. */
            bin->freed = NULL;
        }
}

static bool make_room(struct gca_mutator *mutator, uint64_t bytes, const struct gca_request *sought)
{
    struct gca_heap *heap = mutator->heap;
    struct gca_marksweep *gc = gca_marksweep_of(heap->collector);

    if (bytes > heap->budget.cap_bytes)
        return false;
    if (gc->host && !gc->host->may_collect())
        return (sought && gca_block_on_offer(gc, sought->lane, sought->size_class)) ||
               gc->arena->used * GCA_FRAME + bytes <= heap->budget.cap_bytes;
    gca_cycle_keep_up(mutator, bytes);
    /* What was granted while there were holes may not hold for a new frame. */
    if (gc->arena->used * GCA_FRAME + bytes > heap->budget.cap_bytes)
        heap->budget.granted_bytes = 0;
    gc->sought = sought;
    bool granted = gca_budget_make_room(mutator, bytes);
    gc->sought = NULL;
    return granted;
}

static bool free_addresses(struct gca_mutator *mutator)
{
    const struct gca_marksweep *gc = gca_marksweep_of(mutator->heap->collector);

    if (gc->host && !gc->host->may_collect())
        return false;
    gca_collect_once(mutator, GCA_FULL, "no addresses were left for an object");
    return true;
}

/* Only the cell: the rest of its last frame may have been given back. */
static void clear_large(const struct gca_arena *arena, uint32_t frame, uint64_t bytes)
{
    for (; bytes; bytes -= least(bytes, GCA_FRAME), frame++)
        if (arena->frames[frame].written)
            memset(gca_frame_start(arena, frame), 0, least(bytes, GCA_FRAME));
}

static char *allocate_large(struct gca_mutator *mutator, unsigned kind, uint64_t bytes)
{
    struct gca_marksweep *gc = gca_marksweep_of(mutator->heap->collector);

    if (!make_room(mutator, (bytes + GCA_FRAME - 1) / GCA_FRAME * GCA_FRAME, NULL))
        return NULL;
    uint32_t frame = gca_block_claim_large(gc, kind, bytes);
    if (!frame && !(free_addresses(mutator) && (frame = gca_block_claim_large(gc, kind, bytes))))
        return NULL;
    if (must_zero(gc, &gc->blocks[frame]))
        clear_large(gc->arena, frame, bytes);
    gca_block_give_back(gc, frame, 1);
    return gca_frame_start(gc->arena, frame);
}

static char *allocate_small(struct gca_mutator *mutator, unsigned kind, uint64_t bytes,
                            uint32_t site)
{
    struct gca_marksweep *gc = gca_marksweep_of(mutator->heap->collector);
    bool predicted = gc->config.predict && !(kind & GCA_UNCOLLECTABLE);
    unsigned lane = kind | (predicted && gc->prediction.sites[site].lasting ? GCA_LASTING : 0);
    unsigned size_class = gca_class_of(&gc->classes, bytes);
    struct gca_bin *bin = &gca_allocator_of(mutator)->bins[lane][size_class];
    char *cell = gca_bin_take(gc, bin);

    if (cell)
        return cell;
    give_back(gc, bin);
    if (!make_room(mutator, GCA_FRAME, &(struct gca_request){lane, size_class}))
        return NULL;
    uint32_t frame = gca_block_claim(gc, lane, size_class);
    if (!frame && !(free_addresses(mutator) && (frame = gca_block_claim(gc, lane, size_class))))
        return NULL;
    bin->buffer.cursor = bin->buffer.limit = gca_frame_start(gc->arena, frame);
    bin->frame = frame;
    cell = gca_bin_take(gc, bin);
    if (predicted)
        gca_prediction_track(&gc->prediction, site, cell);
    return cell;
}

char *gca_cell_allocate(struct gca_mutator *mutator, unsigned kind, uint64_t bytes, uint64_t header,
                        uint32_t site)
{
    const struct gca_marksweep *gc = gca_marksweep_of(mutator->heap->collector);

    if (!gc->host || gc->host->may_collect())
        gca_stress_if_asked(mutator);
    char *cell = bytes > GCA_SMALL_MAX ? allocate_large(mutator, kind, bytes)
                                       : allocate_small(mutator, kind, bytes, site);
    /* A host may yet find room by running finalizers. */
    if (!cell && !gc->host)
        gca_budget_note_failure(mutator->heap, bytes);
    if (cell && header)
        *gca_header(cell + GCA_WORD) = header;
    return cell;
}

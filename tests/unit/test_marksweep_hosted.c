/* The collector's interface for a host: untyped cells of each kind, and explicit freeing. */
#include "heap_fixture.h"

#include "collectors/marksweep/collection.h"
#include "collectors/marksweep/hosted.h"
#include "heap/world.h"

#define SMALL_BYTES 64
#define LARGE_BYTES (3 * GCA_FRAME)

static struct gca_hosted hosted;
static struct gca_heap *heap;
static struct gca_mutator *mutator;
static void *root;
static void *marked_by_host; /* gets its mark during a collection, without a scan; or NULL */

static void mark_roots(struct gca_marker *marker, bool threatens_old)
{
    (void)threatens_old;
    gca_mark_pointer(marker, root);
    if (marked_by_host)
        gca_hosted_set_marked(&hosted, gca_cell_at(hosted.table, marked_by_host), true);
}

static void marking_ended(struct gca_marker *marker, bool threatens_old)
{
    (void)marker, (void)threatens_old;
}

static void do_nothing(void)
{
}

static bool never(void)
{
    return false;
}

static unsigned one(void)
{
    return 1;
}

/* Collections happen only where a test orders them, and `root` is their only root. */
static void open_heap_on(const char *collector)
{
    static const struct gca_host host = {.mark_roots = mark_roots,
                                         .marking_ended = marking_ended,
                                         .collection_begins = do_nothing,
                                         .may_collect = never,
                                         .markers = one};
    struct gca_heap_options options = {sizeof(options), .collector = collector};
    struct gca_thread *thread;

    setenv("GCADVISOR_SOCKET", "/nonexistent/socket", 1);
    assert_int_equal(gca_heap_create(&options, &heap), 0);
    gca_hosted_open(&hosted, heap, &host);
    hosted.collector->roots.precise = true;
    assert_int_equal(gca_attach(heap, &thread), 0);
    mutator = gca_mutator_of(thread);
    root = marked_by_host = NULL;
}

static void open_heap(void)
{
    open_heap_on("sticky,dirty=none,poison");
}

static void **allocate(unsigned kind, uint64_t bytes)
{
    AT_SAFEPOINT(mutator);

    return (void *)gca_cell_allocate(mutator, kind, bytes, 0);
}

static uint64_t bytes_after_collecting(void)
{
    gca_collect(&mutator->thread, GCA_FULL);
    return statistics_of(heap).object_bytes;
}

static struct gca_cell cell_of(const void *object)
{
    struct gca_cell cell = gca_cell_at(hosted.table, object);

    if (!cell.block)
        abort();
    return cell;
}

static void free_small(void **object)
{
    const struct gca_block *block = cell_of(object).block;
    struct gca_bin *bin = &gca_hosted_bins(mutator)->of[block->kind][block->size_class];

    *object = bin->freed;
    bin->freed = object;
}

static void begin_incremental_marking(void)
{
    AT_SAFEPOINT(mutator);

    gca_incremental_begin(&hosted.collector->incremental, &hosted.collector->roots, mutator);
}

TEST(an_uncollectable_object_is_a_root_until_it_is_freed)
{
    open_heap();
    void **holder = allocate(GCA_KIND_UNCOLLECTABLE, SMALL_BYTES);

    holder[1] = allocate(GCA_KIND_NORMAL, SMALL_BYTES);
    assert_int_equal(bytes_after_collecting(), 2 * SMALL_BYTES);
    holder[1] = NULL;
    free_small(holder);
    assert_int_equal(bytes_after_collecting(), 0);
    gca_heap_destroy(heap);
}

TEST(freeing_a_free_cell_leaves_the_counts_right)
{
    open_heap();
    void **object = allocate(GCA_KIND_UNCOLLECTABLE, SMALL_BYTES);

    allocate(GCA_KIND_UNCOLLECTABLE, SMALL_BYTES);
    allocate(GCA_KIND_UNCOLLECTABLE, SMALL_BYTES);
    for (int i = 0; i < 2; i++) {
        free_small(object);
        assert_int_equal(bytes_after_collecting(), 2 * SMALL_BYTES);
    }
    gca_heap_destroy(heap);
}

TEST(only_a_new_cell_may_be_reused_and_only_between_collections)
{
    open_heap();
    struct gca_cell cell = cell_of(root = allocate(GCA_KIND_NORMAL, SMALL_BYTES));

    assert_true(gca_hosted_may_reuse(&hosted, cell));
    bytes_after_collecting();
    assert_false(gca_hosted_may_reuse(&hosted, cell));
    root = NULL;
    begin_incremental_marking();
    assert_false(gca_hosted_may_reuse(&hosted, cell));
    gca_heap_destroy(heap);
}

TEST(a_large_object_is_freed_at_once_unless_it_may_be_gray)
{
    open_heap();
    void *object = allocate(GCA_KIND_NORMAL, LARGE_BYTES);

    gca_hosted_free_large(&hosted, cell_of(object));
    assert_null(gca_cell_at(hosted.table, object).block);

    object = allocate(GCA_KIND_UNCOLLECTABLE, LARGE_BYTES);
    begin_incremental_marking();
    gca_hosted_free_large(&hosted, cell_of(object));
    assert_non_null(gca_cell_at(hosted.table, object).block);
    assert_int_equal(bytes_after_collecting(), 0);
    gca_heap_destroy(heap);
}

static bool scan_outside(struct gca_marker *marker, const struct gca_kind *kind, char *cell,
                         uint64_t bytes)
{
    (void)marker, (void)kind, (void)cell, (void)bytes;
    return true;
}

TEST(scanning_code_that_reads_outside_its_cell_ends_a_trial_of_partial_collections)
{
    const struct gca_partial_trial cheap = {.running = true, .full_pause_ns = UNLIMITED / 4};

    open_heap();
    hosted.collector->uses_trial = true;
    hosted.collector->trial = cheap;
    root = allocate(GCA_KIND_NORMAL, SMALL_BYTES);
    bytes_after_collecting();
    assert_true(hosted.collector->trial.running);

    hosted.collector->trial = cheap;
    root = allocate(gca_hosted_define_kind(&hosted, (struct gca_kind){scan_outside}), SMALL_BYTES);
    bytes_after_collecting();
    assert_false(hosted.collector->trial.running);
}

/* As if the thread had been lost to a fork while it moved on to its next frame. */
TEST(a_cursor_outside_its_frame_leaves_that_frame_full)
{
    open_heap();
    struct gca_cell cell = cell_of(root = allocate(GCA_KIND_NORMAL, SMALL_BYTES));

    gca_hosted_bins(mutator)->of[GCA_KIND_NORMAL][cell.block->size_class].buffer.cursor +=
        5 * GCA_FRAME;
    assert_int_equal(bytes_after_collecting(), SMALL_BYTES);
    assert_int_equal(statistics_of(heap).allocated_bytes, GCA_FRAME);
}

static bool scan_first_word(struct gca_marker *marker, const struct gca_kind *kind, char *cell,
                            uint64_t bytes)
{
    (void)kind, (void)bytes;
    gca_mark_pointer(marker, *gca_slot_at(cell, 0));
    return false;
}

/* With the barrier as their source, the cards of a new frame are dirty, and no others. */
static void open_boundary_heap(void)
{
    open_heap_on("boundary,dirty=none,poison");
    hosted.space->cards.source = GCA_DIRTY_BARRIER;
}

static void collect_new_objects(void)
{
    gca_collect_since(&mutator->thread, gca_heap_time(heap));
}

static void assert_f_covers_target(void **holder)
{
    const struct gca_cards *cards = &hosted.space->cards;

    assert_in_range(cards->times[cell_of(holder).frame].latest_target[gca_card_of(holder)],
                    gca_birth_of(cards, cell_of(*holder)), hosted.space->now);
}

TEST(what_a_kinds_own_code_marks_raises_the_f_value_of_the_cell)
{
    open_boundary_heap();
    unsigned kind = gca_hosted_define_kind(&hosted, (struct gca_kind){scan_first_word});
    void **holder = root = allocate(kind, SMALL_BYTES);

    *holder = allocate(GCA_KIND_NORMAL, SMALL_BYTES);
    collect_new_objects();
    assert_f_covers_target(holder);
    gca_heap_destroy(heap);
}

static int refuse_to_free(void *cell)
{
    (void)cell;
    return 1;
}

TEST(a_cell_that_survives_without_a_scan_still_has_an_f_value)
{
    open_boundary_heap();
    unsigned kind = gca_hosted_define_kind(
        &hosted, (struct gca_kind){scan_first_word, .disclaim = refuse_to_free});
    void **marked = marked_by_host = allocate(GCA_KIND_NORMAL, SMALL_BYTES);
    void **disclaimed = allocate(kind, SMALL_BYTES);

    *marked = *disclaimed = root = allocate(GCA_KIND_POINTER_FREE, SMALL_BYTES);
    collect_new_objects();
    assert_f_covers_target(marked);
    assert_f_covers_target(disclaimed);
    gca_heap_destroy(heap);
}

RUN_TESTS(T(what_a_kinds_own_code_marks_raises_the_f_value_of_the_cell),
          T(a_cell_that_survives_without_a_scan_still_has_an_f_value),
          T(scanning_code_that_reads_outside_its_cell_ends_a_trial_of_partial_collections),
          T(a_cursor_outside_its_frame_leaves_that_frame_full),
          T(an_uncollectable_object_is_a_root_until_it_is_freed),
          T(freeing_a_free_cell_leaves_the_counts_right),
          T(only_a_new_cell_may_be_reused_and_only_between_collections),
          T(a_large_object_is_freed_at_once_unless_it_may_be_gray))

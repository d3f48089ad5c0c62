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

static void mark_roots(struct gca_marker *marker, bool threatens_old)
{
    (void)threatens_old;
    gca_mark_pointer(marker, root);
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
static void open_heap(void)
{
    static const struct gca_host host = {.mark_roots = mark_roots,
                                         .marking_ended = marking_ended,
                                         .collection_begins = do_nothing,
                                         .may_collect = never,
                                         .markers = one};
    struct gca_heap_options options = {sizeof(options), .collector = "sticky,dirty=none,poison"};
    struct gca_thread *thread;

    setenv("GCADVISOR_SOCKET", "/nonexistent/socket", 1);
    assert_int_equal(gca_heap_create(&options, &heap), 0);
    gca_hosted_open(&hosted, heap, &host);
    hosted.collector->roots.precise = true;
    assert_int_equal(gca_attach(heap, &thread), 0);
    mutator = gca_mutator_of(thread);
    root = NULL;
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

RUN_TESTS(T(scanning_code_that_reads_outside_its_cell_ends_a_trial_of_partial_collections),
          T(a_cursor_outside_its_frame_leaves_that_frame_full),
          T(an_uncollectable_object_is_a_root_until_it_is_freed),
          T(freeing_a_free_cell_leaves_the_counts_right),
          T(only_a_new_cell_may_be_reused_and_only_between_collections),
          T(a_large_object_is_freed_at_once_unless_it_may_be_gray))

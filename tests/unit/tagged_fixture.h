/* The heap fixture with features and tagging, and NaN-boxed values for it. */
#pragma once

#include "heap_fixture.h"

#include "collectors/marksweep/collection.h"

/* Two tags are pointers. A word with any other upper bits is a number. */
#define POINTER_TAG (UINT64_C(0xfffc) << 48)
#define OTHER_POINTER_TAG (UINT64_C(0xfffd) << 48)
#define TAG_MASK (UINT64_C(0xffff) << 48)
#define NAN_BOXING ((struct gca_tagging){~TAG_MASK, TAG_MASK, POINTER_TAG, OTHER_POINTER_TAG})

static inline void *box(const void *pointer, uint64_t tag)
{
    return gca_word_as_pointer((uintptr_t)pointer | tag);
}

static inline void *unbox(const void *word)
{
    return gca_word_as_pointer((uintptr_t)word & ~TAG_MASK);
}

static inline void assert_error(int result, int expected, const char *words)
{
    assert_int_equal(result, expected);
    if (!strstr(gca_error(), words))
        fail_msg("'%s' is not in: %s", words, gca_error());
}

/* Makes no heap if the collector refuses. The types are `cell` and `bytes`. */
static inline void open_featured(struct fixture *fixture, struct gca_heap_options options)
{
    static const struct gca_field fields[] = {{offsetof(struct cell, next), "next", "cell"},
                                              {offsetof(struct cell, item), "item"}};

    *fixture = (struct fixture){0};
    options.size = sizeof(options);
    options.on_collection = note_event;
    options.data = fixture;
    setenv("GCADVISOR_SOCKET", "/nonexistent/socket", 1);
    if (gca_heap_create(&options, &fixture->heap) < 0) {
        assert_non_null(strstr(gca_error(), "' lacks "));
        return;
    }
    assert_int_equal(gca_attach(fixture->heap, &fixture->thread), 0);
    assert_int_equal(gca_add_roots(fixture->heap, fixture->root, ROOTS), 0);
    fixture->cell = defined(
        fixture->heap, (struct gca_type_description){0, "cell", sizeof(struct cell), fields, 2});
    fixture->bytes =
        defined(fixture->heap, (struct gca_type_description){0, "bytes", 0, NULL, 0, 1});
}

/* As FIXTURE, with these options. `thread` is NULL if the collector refuses them. */
#define FEATURED(...)                                                                              \
    CLEANUP(close_fixture) struct fixture f;                                                       \
    open_featured(&f, (struct gca_heap_options){__VA_ARGS__});                                     \
    __attribute__((unused)) struct gca_thread *thread = f.thread

/* An array of words, which are pointers or with GCA_TAGGED boxed values. */
static inline const struct gca_type *define_words(struct gca_heap *heap, size_t flags)
{
    const struct gca_field element = {0, "word", NULL, flags};

    return defined(heap, (struct gca_type_description){0, "words", 0, NULL, 0, 8, &element, 1});
}

/* SAFEPOINT. */
static inline struct cell *new_cell(const struct fixture *fixture, struct gca_thread *thread,
                                    uint64_t number)
{
    struct cell *cell = gca_allocate(thread, fixture->cell);

    assert_non_null(cell);
    cell->number = number;
    return cell;
}

/* These two are for `sticky` and `boundary`. The second uses the last root. */
static inline bool is_marking(const struct fixture *fixture)
{
    return gca_incremental_is_active(&gca_marksweep_of(fixture->heap->collector)->incremental);
}

static inline void start_marking(struct fixture *fixture)
{
    for (int i = 0; !is_marking(fixture); i++) {
        assert_true(i < 10000000);
        fixture->root[ROOTS - 1] = i % 100000 ? fixture->root[ROOTS - 1] : NULL;
        push_cell(fixture, fixture->thread, &fixture->root[ROOTS - 1], 0);
    }
}

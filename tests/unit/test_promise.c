/* The promise: a program that finishes on stock libgc with a tenth of its limit to spare also
 * finishes under advice.
 */
#include "model_libgc.h"

#define PROGRAMS 300

/* Similar inputs lengthen a phase by up to INPUTS/DIVISOR, which is a quarter. */
#define SIMILAR_INPUTS 32
#define SIMILAR_DIVISOR 128

static uint64_t sometimes(uint64_t *seed, uint64_t one_in, uint64_t value)
{
    return random_below(seed, one_in) == 0 ? value : 0;
}

static struct program random_program(uint64_t *seed)
{
    uint64_t scale = 4 * MIB << random_below(seed, 5);
    uint64_t frame = sometimes(seed, 5, random_below(seed, scale) / MODEL_BLOCK * MODEL_BLOCK);
    struct program program = {
        .divisor = 3 + sometimes(seed, 5, random_below(seed, 20)),
        .preexpanded_bytes = sometimes(seed, 6, random_below(seed, 2 * scale)),
        .atomic = sometimes(seed, 4, true),
        .malloc_keeps = sometimes(seed, 2, true),
        .fills_heap = sometimes(seed, 2, true),
        .grows_once = sometimes(seed, 4, true),
    };

    for (size_t i = 0, count = 1 + random_below(seed, COUNT_OF(program.phases)); i < count; i++)
        program.phases[i] = (struct phase){
            .bytes = random_below(seed, 4 * scale),
            .drop_percent = sometimes(seed, 4, random_below(seed, 101)),
            .keep_percent = sometimes(seed, 2, random_below(seed, 101)),
            .owned_percent = sometimes(seed, 5, random_below(seed, 1000)),
            .frame_bytes = frame,
            .collections = sometimes(seed, 5, random_below(seed, 9)),
            .spike_bytes = sometimes(seed, 3, random_below(seed, 8 * scale)),
        };
    return program;
}

static struct run advised_in(const struct program *program, uint64_t limit_bytes)
{
    return (struct run){.program = program,
                        .limit_bytes = limit_bytes,
                        .pool_bytes = gca_surplus_default_pool(limit_bytes)};
}

static uint64_t with_a_tenth_to_spare(const struct program *program)
{
    return run_stock(program).peak_bytes / 10 * 11;
}

/* The highest peak on stock libgc over inputs that make one phase slightly longer. */
static uint64_t stock_peak_over_similar_inputs(const struct program *program)
{
    uint64_t peak = 0;

    for (size_t i = 0; i < COUNT_OF(program->phases) && program->phases[i].bytes; i++) {
        struct program similar = *program;

        for (int step = 0; step < SIMILAR_INPUTS; step++) {
            similar.phases[i].bytes += program->phases[i].bytes / SIMILAR_DIVISOR;
            peak = max_u64(peak, run_stock(&similar).peak_bytes);
        }
    }
    return peak;
}

/*
 * The promise does not cover a run in which stock libgc's collections fall luckily: just after most
 * data has died, and just before a large demand. So a program may pass its limit only if stock
 * libgc does too on a similar input, and must then fit in a tenth more than that run needs. Returns
 * whether the program was such a one.
 */
static bool expect_promise_kept(const struct program *program)
{
    uint64_t limit = with_a_tenth_to_spare(program);

    if (run_advised(advised_in(program, limit)).peak_bytes <= limit)
        return false;
    uint64_t need = stock_peak_over_similar_inputs(program);
    assert_true(need > limit);
    limit = need / 10 * 11;
    assert_in_range(run_advised(advised_in(program, limit)).peak_bytes, 0, limit);
    return true;
}

TEST(random_programs_finish_in_a_tenth_more_than_they_need_on_stock_libgc)
{
    uint64_t seed = random_seed();
    int lucky = 0;

    for (int i = 0; i < PROGRAMS; i++) {
        struct program program = random_program(&seed);

        lucky += expect_promise_kept(&program);
    }
    /* About one program in 40,000 is lucky on stock libgc. */
    assert_in_range(lucky, 0, 2);
}

TEST(a_program_that_is_lucky_on_stock_libgc_fits_in_what_it_needs_when_it_is_not)
{
    static const struct program lucky = {
        .divisor = 3,
        .phases = {{2073 * KIB, .keep_percent = 33},
                   {10316 * KIB},
                   {1473 * KIB, .drop_percent = 97, .owned_percent = 508}}};

    assert_true(stock_peak_over_similar_inputs(&lucky) > with_a_tenth_to_spare(&lucky));
    expect_promise_kept(&lucky);
}

TEST(the_share_alone_would_get_many_of_them_killed)
{
    uint64_t seed = random_seed();
    int killed = 0;

    for (int i = 0; i < PROGRAMS / 3; i++) {
        struct program program = random_program(&seed);
        struct run run = advised_in(&program, with_a_tenth_to_spare(&program));

        run.unbounded = true;
        killed += run_advised(run).peak_bytes > run.limit_bytes;
    }
    assert_in_range(killed, PROGRAMS / 30, PROGRAMS);
}

static const struct program steady = {.divisor = 3,
                                      .phases = {{20 * MIB, .keep_percent = 100}, {2 * GIB}}};

TEST(with_no_loan_a_program_collects_exactly_as_on_stock_libgc)
{
    struct run stock = run_stock(&steady), run = advised_in(&steady, 64 * GIB);

    run.pool_bytes = 0;
    run = run_advised(run);
    assert_int_equal(run.collections, stock.collections);
    assert_int_equal(run.peak_bytes, stock.peak_bytes);
}

TEST(where_memory_is_plentiful_the_bound_costs_one_small_collection_or_two)
{
    struct run bounded = advised_in(&steady, 24 * GIB), unbounded = bounded;

    unbounded.unbounded = true;
    bounded = run_advised(bounded);
    assert_in_range(bounded.collections, 1, run_advised(unbounded).collections + 2);
    assert_in_range(bounded.collections, 1, run_stock(&steady).collections / 5);
}

TEST(under_a_limit_a_steady_heap_gets_stocks_headroom_and_its_loan)
{
    struct run stock = run_stock(&steady), run = run_advised(advised_in(&steady, 160 * MIB));

    assert_in_range(run.peak_bytes - stock.peak_bytes, 8 * MIB, 10 * MIB);
    assert_in_range(run.collections, 1, stock.collections * 2 / 3);
}

TEST(memory_that_garbage_owns_stays_within_the_pool_even_if_malloc_keeps_it)
{
    for (int keeps = 0; keeps < 2; keeps++) {
        struct program owner = {.divisor = 3,
                                .malloc_keeps = keeps,
                                .phases = {{64 * MIB}, {256 * MIB, .owned_percent = 2500}}};
        struct run run = advised_in(&owner, 256 * MIB);

        assert_in_range(run_advised(run).peak_bytes, 0,
                        run_stock(&owner).peak_bytes + run.pool_bytes * 5 / 4);
    }
}

RUN_TESTS(T(random_programs_finish_in_a_tenth_more_than_they_need_on_stock_libgc),
          T(a_program_that_is_lucky_on_stock_libgc_fits_in_what_it_needs_when_it_is_not),
          T(the_share_alone_would_get_many_of_them_killed),
          T(with_no_loan_a_program_collects_exactly_as_on_stock_libgc),
          T(where_memory_is_plentiful_the_bound_costs_one_small_collection_or_two),
          T(under_a_limit_a_steady_heap_gets_stocks_headroom_and_its_loan),
          T(memory_that_garbage_owns_stays_within_the_pool_even_if_malloc_keeps_it))

/* The estimate of what stock libgc would hold, and the bounds that follow from a loan. */
#include "invariant.h"
#include "unit.h"

#include "policy/surplus.h"

static struct gca_stock with_pointers(uint64_t bytes)
{
    return (struct gca_stock){.facts = {.pointer_bytes = bytes, .divisor = 3, .steerable = true}};
}

static uint64_t after_cycle(struct gca_stock *stock, uint64_t allocated_bytes, bool is_explicit)
{
    gca_stock_collected(stock, allocated_bytes, stock->facts.pointer_bytes, is_explicit);
    return gca_stock_baseline_headroom(stock);
}

TEST(the_rule_is_libgcs)
{
    struct gca_stock_facts facts = {30 * MIB, 24 * MIB, .root_bytes = 6 * MIB, .divisor = 3};

    assert_int_equal(gca_stock_rule_headroom(&facts), 24 * MIB);
    facts.divisor = 12;
    assert_int_equal(gca_stock_rule_headroom(&facts), 6 * MIB);
    facts.min_bytes = 8 * MIB;
    assert_int_equal(gca_stock_rule_headroom(&facts), 8 * MIB);
    facts.allocated_bytes = 32 * MIB;
    facts.freed_bytes = 31 * MIB;
    assert_int_equal(gca_stock_rule_headroom(&facts), 2 * MIB);
}

TEST(data_that_has_just_been_built_proves_no_headroom_and_steady_data_proves_all)
{
    struct gca_stock stock = with_pointers(90 * MIB);

    assert_int_equal(after_cycle(&stock, 90 * MIB, false), 0);
    assert_int_equal(after_cycle(&stock, 20 * MIB, false), 10 * MIB);
    assert_int_equal(after_cycle(&stock, 40 * MIB, false), 30 * MIB);
    assert_int_equal(after_cycle(&stock, 400 * MIB, false), 60 * MIB);
}

TEST(the_programs_own_collections_cut_stocks_cycles_short)
{
    struct gca_stock stock = with_pointers(90 * MIB);

    after_cycle(&stock, 90 * MIB, true);
    for (int i = 0; i < 5; i++) {
        after_cycle(&stock, 10 * MIB, false);
        after_cycle(&stock, 10 * MIB, true);
    }
    assert_int_equal(gca_stock_baseline_headroom(&stock), 20 * MIB);
    assert_int_equal(after_cycle(&stock, 0, true), 0);
}

TEST(a_preexpanded_heap_counts_until_the_program_collects_by_itself)
{
    struct gca_stock stock = with_pointers(30 * MIB);

    stock.facts.preexpanded_bytes = 400 * MIB;
    assert_int_equal(after_cycle(&stock, 30 * MIB, false), 370 * MIB);
    assert_int_equal(after_cycle(&stock, 2 * MIB, true), MIB);
}

TEST(many_finalizers_leave_stock_only_its_slack)
{
    struct gca_stock stock = with_pointers(128 * MIB);

    stock.facts.collects_when_full = true;
    after_cycle(&stock, GIB, false);
    assert_int_equal(after_cycle(&stock, GIB, false), 2 * MIB);
}

static struct gca_surplus steady_with_loan(uint64_t net_bytes)
{
    struct gca_surplus surplus = {.bounded = true, .stock = with_pointers(30 * MIB)};
    struct gca_sizes after = {30 * MIB, 30 * MIB, 30 * MIB, 30 * MIB};

    gca_surplus_lend(&surplus, net_bytes + SURPLUS_OWN_BYTES, GIB);
    for (int i = 0; i < 4; i++)
        gca_surplus_collected(&surplus, &after, 50 * MIB, false);
    return surplus;
}

TEST(a_loan_too_small_to_use_leaves_libgc_alone)
{
    struct gca_surplus surplus = steady_with_loan(MIB / 8);

    assert_int_equal(gca_surplus_bounds(&surplus).used_bytes, UNLIMITED);
    assert_int_equal(gca_surplus_held(&surplus, &(struct gca_sizes){GIB, GIB, GIB, GIB}), 0);
}

TEST(the_heap_may_use_the_baseline_and_its_loan_less_the_tables)
{
    struct gca_surplus surplus = steady_with_loan(8 * MIB);

    assert_int_equal(gca_surplus_bounds(&surplus).used_bytes, 57 * MIB);
    surplus.stock.facts.disabled_bytes = 15 * MIB;
    assert_int_equal(gca_surplus_bounds(&surplus).used_bytes, 42 * MIB);
    gca_surplus_lend(&surplus, 0, 0);
    assert_int_equal(gca_surplus_bounds(&surplus).used_bytes, 50 * MIB);
}

TEST(blocks_that_long_cycles_have_pinned_are_charged_to_the_loan)
{
    struct gca_surplus surplus = steady_with_loan(8 * MIB);
    struct gca_sizes after = {30 * MIB, 54 * MIB, 54 * MIB, 54 * MIB};

    gca_surplus_collected(&surplus, &after, 54 * MIB, false);
    assert_int_equal(surplus.pinned_bytes, 4 * MIB);
    assert_int_equal(gca_surplus_bounds(&surplus).dirty_bytes, (54 + 20) * MIB + 7 * MIB / 2);
}

TEST(only_growth_past_stocks_headroom_is_charged_and_giving_it_back_pays_for_it)
{
    struct gca_surplus surplus = steady_with_loan(8 * MIB);

    gca_surplus_note_outside(&surplus, GIB, 0, 8 * GIB);
    gca_surplus_note_use(&surplus, 50 * MIB);
    gca_surplus_note_outside(&surplus, 2 * GIB, 0, 8 * GIB);
    assert_int_equal(gca_surplus_outside_room(&surplus), UNLIMITED);
    gca_surplus_note_use(&surplus, 51 * MIB);
    gca_surplus_note_outside(&surplus, 2 * GIB + 2 * MIB, 2 * MIB, 8 * GIB);
    assert_int_equal(gca_surplus_outside_room(&surplus), 0);
    gca_surplus_note_outside(&surplus, 2 * GIB, 2 * MIB, 8 * GIB);
    assert_int_equal(gca_surplus_outside_room(&surplus), UNLIMITED);
}

TEST(huge_pages_need_a_loan_for_every_large_object)
{
    struct gca_surplus surplus = steady_with_loan(64 * MIB);

    assert_true(gca_surplus_covers_huge_pages(&surplus, 32 * MIB));
    surplus.stock.facts.large_bytes = 30 * MIB;
    assert_false(gca_surplus_covers_huge_pages(&surplus, 32 * MIB));
}

TEST(a_child_starts_its_cycle_at_the_fork_and_with_no_loan)
{
    struct gca_surplus surplus = steady_with_loan(64 * MIB);

    gca_surplus_note_use(&surplus, 90 * MIB);
    gca_surplus_forked(&surplus);
    assert_int_equal(gca_surplus_bounds(&surplus).used_bytes, 110 * MIB);
}

TEST(a_collection_ends_the_charge_for_neighbours_but_not_for_what_malloc_may_keep)
{
    struct gca_surplus surplus = steady_with_loan(8 * MIB);
    struct gca_sizes after = {30 * MIB, 30 * MIB, 30 * MIB, 30 * MIB};

    surplus.stock.facts.observes_deaths = true;
    gca_surplus_note_use(&surplus, 50 * MIB);
    gca_surplus_note_outside(&surplus, GIB, 0, 8 * GIB);
    gca_surplus_note_use(&surplus, 51 * MIB);
    gca_surplus_note_outside(&surplus, GIB + MIB, 2 * MIB, 8 * GIB);
    assert_int_equal(gca_surplus_held(&surplus, &after), 3 * MIB);
    gca_surplus_collected(&surplus, &after, 51 * MIB, false);
    assert_int_equal(gca_surplus_held(&surplus, &after), MIB);

    surplus.stock.facts.observes_deaths = false;
    gca_surplus_collected(&surplus, &after, 50 * MIB, false);
    assert_int_equal(gca_surplus_held(&surplus, &after), 0);
}

static void check_surplus(void *surplus)
{
    gca_surplus_check(surplus);
}

TEST(the_check_notices_a_damaged_surplus)
{
    struct gca_surplus sound = steady_with_loan(8 * MIB), damaged = sound;

    gca_surplus_check(&sound);
    damaged.pinned_bytes = damaged.hole_bytes + 1;
    assert_breaks_invariant(check_surplus, &damaged, "pinned_bytes <= ");
    damaged = sound;
    damaged.carried_bytes = 1;
    assert_breaks_invariant(check_surplus, &damaged, "carried_bytes");
    damaged = sound;
    damaged.pool_bytes = MIB;
    assert_breaks_invariant(check_surplus, &damaged, "pool_bytes");
}

RUN_TESTS(T(the_rule_is_libgcs),
          T(data_that_has_just_been_built_proves_no_headroom_and_steady_data_proves_all),
          T(the_programs_own_collections_cut_stocks_cycles_short),
          T(a_preexpanded_heap_counts_until_the_program_collects_by_itself),
          T(many_finalizers_leave_stock_only_its_slack),
          T(a_loan_too_small_to_use_leaves_libgc_alone),
          T(the_heap_may_use_the_baseline_and_its_loan_less_the_tables),
          T(blocks_that_long_cycles_have_pinned_are_charged_to_the_loan),
          T(only_growth_past_stocks_headroom_is_charged_and_giving_it_back_pays_for_it),
          T(huge_pages_need_a_loan_for_every_large_object),
          T(a_child_starts_its_cycle_at_the_fork_and_with_no_loan),
          T(a_collection_ends_the_charge_for_neighbours_but_not_for_what_malloc_may_keep),
          T(the_check_notices_a_damaged_surplus))

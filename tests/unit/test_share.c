/* The grant in force, from the daemon's offer and the client's own measurement. */
#include "unit.h"

#include "policy/share.h"
#include "policy/thresholds.h"

#define UNSET ((struct gca_policy){GCA_POLICY_UNSET, 0})

static const struct gca_local_share local = {
    .share_bytes = 200 * MIB, .first_share_bytes = 300 * MIB, .swap_bytes = GIB, .tight = true};

static struct gca_grant offer(uint64_t share_bytes)
{
    struct gca_grant grant = {.policy = GCA_DEFAULT_POLICY};

    gca_grant_set_share(&grant, share_bytes);
    return grant;
}

static uint64_t share_with(uint64_t offered_bytes, uint64_t occupied_bytes)
{
    struct gca_grant offered = offer(offered_bytes);
    struct gca_grant grant = gca_share_choose(&offered, &local, UNSET, occupied_bytes);

    gca_grant_check(&grant);
    assert_int_equal(grant.thresholds.bytes[grant.thresholds.count - 1], grant.share_bytes);
    return grant.share_bytes;
}

TEST(without_a_daemon_the_measurement_is_the_grant)
{
    struct gca_grant grant = gca_share_choose(NULL, &local, UNSET, 0);

    assert_int_equal(grant.policy.kind, GCA_POLICY_ADAPTIVE);
    assert_int_equal(grant.share_bytes, 200 * MIB);
    assert_int_equal(grant.swap_bytes, GIB);
    assert_true(grant.tight);
}

TEST(the_lower_of_the_offer_and_the_measurement_applies)
{
    assert_int_equal(share_with(100 * MIB, 0), 100 * MIB);
    assert_int_equal(share_with(400 * MIB, 0), 200 * MIB);
}

TEST(an_offer_below_the_live_data_is_raised_only_as_far_as_memory_is_available)
{
    assert_int_equal(share_with(50 * MIB, 80 * MIB), 90 * MIB);
    assert_int_equal(share_with(50 * MIB, 192 * MIB), 200 * MIB);
}

TEST(the_clients_own_policy_wins_and_paper_keeps_its_first_measurement)
{
    struct gca_grant offered = offer(GIB);
    struct gca_grant grant =
        gca_share_choose(&offered, &local, (struct gca_policy){GCA_POLICY_PAPER, 0}, 0);

    assert_int_equal(grant.policy.kind, GCA_POLICY_PAPER);
    assert_int_equal(grant.share_bytes, 300 * MIB);
}

RUN_TESTS(T(without_a_daemon_the_measurement_is_the_grant),
          T(the_lower_of_the_offer_and_the_measurement_applies),
          T(an_offer_below_the_live_data_is_raised_only_as_far_as_memory_is_available),
          T(the_clients_own_policy_wins_and_paper_keeps_its_first_measurement))

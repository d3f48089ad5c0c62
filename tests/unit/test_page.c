/* The shared page and the protocol's layouts. */
#include "unit.h"

#include "core/control.h"

#include <pthread.h>

static struct gca_page page;
static atomic_bool finished;

/* Released programs have these built in. A field may only be added at the end of a structure. */
TEST(layouts_are_those_of_protocol_version_1)
{
    assert_int_equal(sizeof(struct gca_registration), 104);
    assert_int_equal(sizeof(struct gca_refusal), 256);
    assert_int_equal(sizeof(struct gca_decision), 88);
    assert_int_equal(offsetof(struct gca_page, statistics), 512);
    assert_int_equal(offsetof(struct gca_page, log), 1024);
    assert_int_equal(offsetof(struct gca_published_advice, grant.thresholds), 40);
    assert_int_equal(offsetof(struct gca_published_advice, decisions_read), 160);
    assert_int_equal(offsetof(struct gca_published_advice, paging), 168);
    assert_int_equal(offsetof(struct gca_published_advice, loan_bytes), 184);
    assert_int_equal(offsetof(struct gca_statistics, wanted_loan_bytes), 272);
    assert_int_equal(offsetof(struct gca_statistics, heap_bytes), 24);
    assert_int_equal(offsetof(struct gca_statistics, thresholds), 144);
    assert_int_equal(offsetof(struct gca_report, statistics), 96);
    assert_int_equal(offsetof(struct control_heap, statistics), 632);
    assert_int_equal(offsetof(struct control_entry, decision), 104);
    assert_int_equal(GCA_MESSAGE_ENTRY, 14);
    assert_int_equal(GCA_REASON_GROWING, 22);
    assert_int_equal(GCA_REASON_NO_MEMORY, 26);
}

TEST(a_slot_left_half_written_is_not_read_and_can_be_rewritten)
{
    uint64_t value = 7;

    assert_false(gca_slot_read(page.log[0], &value, sizeof(value)));
    page.log[0][0] = 3;
    assert_false(gca_slot_read(page.log[0], &value, sizeof(value)));
    assert_int_equal(value, 7);
    gca_slot_write(page.log[0], &(uint64_t){9}, sizeof(value));
    assert_true(gca_slot_read(page.log[0], &value, sizeof(value)));
    assert_int_equal(value, 9);
}

static void *write_until_finished(void *unused)
{
    for (uint64_t round = 1; !finished; round++) {
        uint64_t words[32];

        for (size_t i = 0; i < COUNT_OF(words); i++)
            words[i] = round;
        gca_slot_write(page.published, words, sizeof(words));
        if (round % 4 == 0)
            sched_yield();
    }
    return unused;
}

TEST(a_reader_never_sees_a_torn_slot)
{
    pthread_t writer;
    uint64_t words[32], last = 0, torn = 0;

    assert_int_equal(pthread_create(&writer, NULL, write_until_finished, NULL), 0);
    for (int changes = 0; changes < 500;) {
        if (!gca_slot_read(page.published, words, sizeof(words)) || words[0] == last)
            continue;
        torn += words[0] != words[COUNT_OF(words) - 1];
        last = words[0];
        changes++;
    }
    finished = true;
    pthread_join(writer, NULL);
    assert_int_equal(torn, 0);
}

RUN_TESTS(T(layouts_are_those_of_protocol_version_1),
          T(a_slot_left_half_written_is_not_read_and_can_be_rewritten),
          T(a_reader_never_sees_a_torn_slot))

/* Counts the heaps' votes, and sets V8's flags to the result. */
#include "adapters/node/flags.h"

#include "adapters/node/v8.h"

#include <pthread.h>
#include <stdio.h>
#include <string.h>

static const struct {
    const char *name;
    unsigned default_value;
    bool is_switch;
} flags[FLAG_COUNT] = {
    [FLAG_SEMI_SPACE_GROWTH] = {"semi-space-growth-factor", 2},
    [FLAG_HEAP_GROWING] = {"heap-growing-percent", 0},
    [FLAG_MARKING_TRIGGER] = {"incremental-marking-hard-trigger", 0},
    [FLAG_WHOLE_ONLY] = {"gc-global", .is_switch = true},
};

static const unsigned none[FLAG_COUNT];

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct flag_vote *votes;     /* those with an opinion */
static unsigned chosen[FLAG_COUNT]; /* 0: the default */

static void settle(enum v8_flag flag)
{
    unsigned least = 0;
    char text[64];

    for (const struct flag_vote *vote = votes; vote; vote = vote->next)
        if (vote->values[flag] && (!least || vote->values[flag] < least))
            least = vote->values[flag];
    if (least == chosen[flag])
        return;
    chosen[flag] = least;
    if (flags[flag].is_switch)
        snprintf(text, sizeof(text), "--%s%s", least ? "" : "no-", flags[flag].name);
    else
        snprintf(text, sizeof(text), "--%s=%u", flags[flag].name,
                 least ? least : flags[flag].default_value);
    v8.set_flags(text);
}

void flags_vote(struct flag_vote *vote, const unsigned values[FLAG_COUNT])
{
    pthread_mutex_lock(&lock);
    for (struct flag_vote **link = &votes; *link; link = &(*link)->next)
        if (*link == vote) {
            *link = vote->next;
            break;
        }
    memcpy(vote->values, values, sizeof(none));
    if (memcmp(values, none, sizeof(none)) != 0) {
        vote->next = votes;
        votes = vote;
    }
    for (enum v8_flag flag = 0; flag < FLAG_COUNT; flag++)
        settle(flag);
    pthread_mutex_unlock(&lock);
}

void flags_withdraw(struct flag_vote *vote)
{
    flags_vote(vote, none);
}

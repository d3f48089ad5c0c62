/* Keeps each user's counts, message budget and decision log. */
#include "model/user.h"

#include "system/check.h"

#include <stdlib.h>

/* A user who has left keeps the log and the state of the budget. Only this many are remembered. */
#define ABSENT_USERS_MAX 32

/* The log doubles from this size, so a user with few decisions takes little memory. */
#define LOG_SLOTS_MIN 16

/* The time in which the budget regains one message. */
#define MESSAGE_NS (SECOND / USER_MESSAGES_PER_SECOND)

static void user_free(struct user *user)
{
    LIST_REMOVE(user, link);
    free(user->choices);
    free(user->log);
    free(user);
}

struct user *user_connect(struct user_table *table, uid_t uid)
{
    struct user *user;

    LIST_FOREACH(user, &table->list, link)
        if (user->uid == uid)
            break;
    if (!user) {
        if (!(user = calloc(1, sizeof(*user))))
            return NULL;
        user->uid = uid;
        user->privileged = uid == 0 || uid == table->daemon_uid;
        LIST_INSERT_HEAD(&table->list, user, link);
    }
    user->connections++;
    return user;
}

void user_disconnect(struct user_table *table, struct user *user)
{
    struct user *oldest = NULL;
    size_t absent = 0;

    if (--user->connections)
        return;
    LIST_REMOVE(user, link);
    LIST_INSERT_HEAD(&table->list, user, link);
    LIST_FOREACH(user, &table->list, link) {
        if (user->connections == 0 && !user->privileged) {
            oldest = user;
            absent++;
        }
    }
    if (oldest && absent > ABSENT_USERS_MAX)
        user_free(oldest);
}

void user_table_clear(struct user_table *table)
{
    for (struct user *user = LIST_FIRST(&table->list), *next; user; user = next) {
        next = LIST_NEXT(user, link);
        user_free(user);
    }
}

bool user_charge(struct user *user, uint64_t messages, uint64_t now_ns)
{
    if (user->privileged)
        return true;
    if (user->budget_full_ns > now_ns + USER_MESSAGE_BURST * MESSAGE_NS)
        return false;
    user->budget_full_ns = max_u64(user->budget_full_ns, now_ns) + messages * MESSAGE_NS;
    return true;
}

void user_log(struct user_table *table, struct user *user, struct control_entry entry)
{
    if (user->logged == user->log_slots && user->log_slots < USER_LOG_ENTRIES) {
        size_t slots = user->log_slots ? 2 * user->log_slots : LOG_SLOTS_MIN;
        struct control_entry *log = reallocarray(user->log, slots, sizeof(*log));

        if (!log)
            return;
        user->log = log;
        user->log_slots = slots;
    }
    entry.sequence = ++table->last_sequence;
    user->log[user->logged++ % user->log_slots] = entry;
}

void user_log_choice(struct user_table *table, struct user *user, struct control_choice choice)
{
    if (!user->choices && !(user->choices = calloc(USER_LOG_CHOICES, sizeof(*user->choices))))
        return;
    choice.entry.sequence = ++table->last_sequence;
    user->choices[user->choices_logged++ % USER_LOG_CHOICES] = choice;
}

void user_table_check(const struct user_table *table)
{
    const struct user *user;
    size_t absent = 0;

    LIST_FOREACH(user, &table->list, link) {
        GCA_CHECK(user->privileged == (user->uid == 0 || user->uid == table->daemon_uid));
        /* A connection carries one heap or one reply, and never both. */
        GCA_CHECK(user->heaps + user->unread_replies <= user->connections);
        GCA_CHECK(user->log_slots <= USER_LOG_ENTRIES);
        GCA_CHECK(user->logged <= user->log_slots || user->log_slots == USER_LOG_ENTRIES);
        absent += user->connections == 0 && !user->privileged;
    }
    GCA_CHECK(absent <= ABSENT_USERS_MAX);
}

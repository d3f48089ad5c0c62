/* What the daemon keeps for each user: quotas, and the decision log, which outlives the heaps. */
#pragma once

#include "core/control.h"

#include <sys/queue.h>
#include <sys/types.h>

/* Quotas that docs/reference/security.md promises. */
#define USER_OTHER_CONNECTIONS_MAX 64 /* beyond HeapsPerUser= */
#define USER_MESSAGES_PER_SECOND 2000
#define USER_MESSAGE_BURST 8000
#define USER_LOG_ENTRIES 4096
/* Choices of collector are larger than decisions and far rarer, so they have a ring of their own.
 */
#define USER_LOG_CHOICES 256

struct user {
    LIST_ENTRY(user) link;
    uid_t uid;
    bool privileged; /* root, or the daemon's own user: has no quota, and sees every heap */
    size_t connections;
    size_t heaps;
    size_t unread_replies;
    uint64_t budget_full_ns; /* when the message budget will be fully replenished */

    struct control_choice *choices; /* a ring of USER_LOG_CHOICES, or NULL before the first */
    uint64_t choices_logged;
    struct control_entry *log; /* grows to USER_LOG_ENTRIES, and is a ring from then on */
    size_t log_slots;
    uint64_t logged; /* how many entries were ever added */
};

/* A zeroed table is empty. */
struct user_table {
    LIST_HEAD(, user) list; /* of users with no connection, the one who left last comes first */
    uid_t daemon_uid;
    uint64_t last_sequence; /* log entries are numbered across all users */
};

void user_table_clear(struct user_table *table);
void user_table_check(const struct user_table *table);

/* Finds or creates the user, and counts one more connection. Returns NULL if memory runs out. */
struct user *user_connect(struct user_table *table, uid_t uid);
void user_disconnect(struct user_table *table, struct user *user);

/* Charges `messages` to the user's budget. Returns false if the budget was already used up. */
bool user_charge(struct user *user, uint64_t messages, uint64_t now_ns);

/* Numbers the entry and adds it to the user's log. Drops it if memory runs out. */
void user_log(struct user_table *table, struct user *user, struct control_entry entry);
void user_log_choice(struct user_table *table, struct user *user, struct control_choice choice);

static inline bool user_may_see(const struct user *viewer, const struct user *owner)
{
    return viewer->privileged || viewer == owner;
}

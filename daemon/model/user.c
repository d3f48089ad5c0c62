/* Per-user accounting. */
#include "model/user.h"

#include <stdlib.h>
#include <unistd.h>

/* Users with no connection are kept for their log and their debt, the most recent ones only. */
#define ABSENT_USERS_MAX 32

#define MESSAGE_NS (SECOND / USER_MESSAGES_PER_SECOND)

static void user_free(struct user *user)
{
    LIST_REMOVE(user, link);
    free(user->log);
    free(user);
}

struct user *user_connect(struct daemon *daemon, uid_t uid)
{
    struct user *user;

    LIST_FOREACH(user, &daemon->users, link)
        if (user->uid == uid)
            break;
    if (!user) {
        if (!(user = calloc(1, sizeof(*user))))
            return NULL;
        user->uid = uid;
        user->privileged = uid == 0 || uid == geteuid();
        LIST_INSERT_HEAD(&daemon->users, user, link);
    }
    user->connections++;
    return user;
}

void user_disconnect(struct daemon *daemon, struct user *user)
{
    struct user *oldest = NULL;
    size_t absent = 0;

    if (--user->connections)
        return;
    LIST_REMOVE(user, link);
    LIST_INSERT_HEAD(&daemon->users, user, link);
    LIST_FOREACH(user, &daemon->users, link) {
        if (user->connections == 0 && !user->privileged) {
            oldest = user;
            absent++;
        }
    }
    if (oldest && absent > ABSENT_USERS_MAX)
        user_free(oldest);
}

void users_free(struct daemon *daemon)
{
    for (struct user *user = LIST_FIRST(&daemon->users), *next; user; user = next) {
        next = LIST_NEXT(user, link);
        user_free(user);
    }
}

bool user_charge(struct user *user, uint64_t messages, uint64_t now_ns)
{
    if (user->privileged)
        return true;
    if (user->paid_until_ns > now_ns + USER_MESSAGE_BURST * MESSAGE_NS)
        return false;
    user->paid_until_ns = most(user->paid_until_ns, now_ns) + messages * MESSAGE_NS;
    return true;
}

void user_log(struct daemon *daemon, struct user *user, struct control_entry entry)
{
    if (user->logged == user->log_slots && user->log_slots < USER_LOG_ENTRIES) {
        size_t slots = user->log_slots ? 2 * user->log_slots : 16;
        struct control_entry *log = reallocarray(user->log, slots, sizeof(*log));

        if (!log)
            return;
        user->log = log;
        user->log_slots = slots;
    }
    entry.sequence = ++daemon->entries;
    user->log[user->logged++ % user->log_slots] = entry;
}

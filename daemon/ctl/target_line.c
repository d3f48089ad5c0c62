/* Prints a target as JSON or as text, and flushes it. */
#include "ctl/target_line.h"

#include "ctl/arguments.h"
#include "ctl/json.h"
#include "system/text.h"

#include <stdio.h>

/* A share follows every page that is touched under the limit. A change of less than this part is
 * within the safety margin, so no reader needs to act on it. */
#define CHANGE_DIVISOR 64

bool target_line_is_due(uint64_t printed_bytes, uint64_t bytes)
{
    return max_u64(printed_bytes, bytes) - min_u64(printed_bytes, bytes) > bytes / CHANGE_DIVISOR;
}

bool target_line_print(uint64_t id, pid_t pid, const struct gca_target *target)
{
    if (common_flags.json) {
        struct json_object *object = json_new();

        json_add_number(object, "time_usec", clock_ns(CLOCK_REALTIME) / 1000);
        json_add_number(object, "id", id ? id : UNLIMITED);
        json_add_number(object, "pid", (uint64_t)pid);
        json_add_number(object, "target_bytes", target->target_bytes);
        json_add_number(object, "share_bytes", target->share_bytes);
        json_add_text(object, "action", gca_action_name(target->action));
        json_add_text(object, "reason", target->reason);
        json_print(object, false);
    } else {
        printf("%d: target %s, share %s, %s: %s\n", (int)pid, SIZE_TEXT(target->target_bytes),
               SIZE_TEXT(target->share_bytes), gca_action_name(target->action), target->reason);
    }
    return fflush(stdout) == 0;
}

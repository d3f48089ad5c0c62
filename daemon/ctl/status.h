/* gcadvisorctl status: shows the memory limits and the heaps. */
#pragma once

#include "core/control.h"
#include "ctl/json.h"

int command_status(int argc, char **argv);

/* Adds the keys "unit", "cgroup" and "pod". Each is null where there is none. */
void status_add_place(struct json_object *object, const char *unit, const char *cgroup,
                      const struct control_pod *pod);

/* What `collect` and `release` share: a request to one heap, and the wait for its result. */
#pragma once

#include <stdint.h>

/* `type` is GCA_MESSAGE_COLLECT or GCA_MESSAGE_RELEASE. Returns the exit status. */
int heap_request_run(uint16_t type, int argc, char **argv);

/* Acts on the messages that clients send. */
#pragma once

#include "server/replies.h"

/* May close the connection. */
void request_handle(struct model *model, const struct reply_hooks *hooks,
                    struct connection *connection, const void *packet, size_t bytes);

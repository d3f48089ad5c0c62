/* What each message from a client means. */
#pragma once

#include "server/server.h"

/* May close the connection. */
void request_handle(struct connection *connection, const void *packet, size_t bytes);

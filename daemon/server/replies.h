/* Appends to a connection's reply what its user may see. */
#pragma once

#include "server/server.h"

void reply_status(struct connection *connection);
void reply_log(struct connection *connection, uint64_t after);

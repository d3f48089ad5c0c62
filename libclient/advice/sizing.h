/* Advice by target size: gca_report_figures, for a client that the caller has locked. */
#pragma once

#include "advice/client.h"

/* Sets all of `target` but its size and the flags that describe the client. */
void gca_sizing_report(struct gca_client *client, const struct gca_figures *figures,
                       uint64_t now_ns, struct gca_target *target);

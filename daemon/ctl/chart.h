/* One heap's decisions as an SVG chart. */
#pragma once

#include "core/control.h"

#include <stdio.h>

/* The entries are in order of time, and there is at least one. */
void chart_draw(FILE *out, const struct control_entry *entries, size_t count);

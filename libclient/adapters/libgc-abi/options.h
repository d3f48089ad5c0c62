/* The settings that libgc reads once, when it starts: from its environment, or from the program. */
#pragma once

#include "adapters/libgc-abi/heap.h"

struct abi_options {
    bool prints_statistics, dumps_regularly, refuses_incremental;
    unsigned markers_from_environment, markers_from_program, processors; /* 0 if not given */
};

extern ABI_HIDDEN struct abi_options abi_options;

/* Reads libgc's environment variables, and applies them and the program's settings to the heap. */
void abi_options_open(void);

/* Makes the heap executable if the program has asked libgc for that. */
void abi_options_apply_protection(void);

/* The number of markers that the user or the program wants, or 0 for the collector's default. */
unsigned abi_options_markers(void);

/* HANDOVER: delete this file, once test_tune.c calls gca_recorder_waiting_bytes. */
#pragma once

#include "heap/heap.h"
#include "recording/events.h"

struct gca_recorder_shim {
    struct gca_vector events;
};

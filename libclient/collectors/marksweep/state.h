/* HANDOVER: only for daemon/ctl/tune/replay.c, which should use marksweep.h. Then delete this. */
#pragma once

#include "collectors/marksweep/collection.h"

#define gca_marksweep_of(collector)                                                                \
    (&(struct {                                                                                    \
        struct gca_classes classes;                                                                \
        struct gca_marksweep_config config;                                                        \
    }){gca_marksweep_of(collector)->space.table.classes, gca_marksweep_of(collector)->config})

/* Reads what the kernel knows of a registered process: its memory, its cgroup and its faults. */
#pragma once

#include "model/registry.h"
#include "sensors/cgroup_view.h"
#include "sensors/probe_set.h"

struct process_reader {
    struct registry *registry;
    struct probes *probes;
    struct cgroup_view cgroup_view;
};

/* Takes the first readings of a new process, and has the probes count for it if they can. */
void process_reader_add(const struct process_reader *reader, struct process *process);
void process_reader_remove(const struct process_reader *reader, const struct process *process);

/* Reads the process again if its heaps' claims have changed, or the last reading is too old. */
void process_reader_refresh(const struct process_reader *reader, struct process *process,
                            uint64_t now_ns);

/* Updates `faults` and `reclaims`. */
void process_reader_count_faults(const struct process_reader *reader, struct process *process);

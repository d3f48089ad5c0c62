/* What the kernel charges to one process, and whether it filters its calls. */
#pragma once

#include "system/lines.h"

#include <sys/types.h>

struct gca_process {
    uint64_t resident_bytes; /* anonymous and shared memory: a heap is made of nothing else */
    uint64_t swapped_bytes;
    uint64_t address_bytes; /* counts against RLIMIT_AS */
    uint64_t data_bytes;    /* counts against RLIMIT_DATA */
};

struct gca_faults {
    uint64_t minor;
    uint64_t major;
};

/* From /proc/PID/status; a pid of 0 is the caller. */
int gca_process_parse(struct gca_lines *lines, struct gca_process *process);
int gca_process_read(pid_t pid, struct gca_process *process);

/* From /proc/PID/stat. */
int gca_faults_parse(struct gca_lines *lines, struct gca_faults *faults);
int gca_faults_read(pid_t pid, struct gca_faults *faults);

/* The time since the process started, to a clock tick. */
int gca_process_age(pid_t pid, uint64_t *age_ns);

int gca_process_parent(pid_t pid, pid_t *parent);

/* The effective user of a process. */
int gca_process_owner(pid_t pid, uid_t *uid);

/* How much of a heap's claimed size can be resident, given what the kernel charges its process. */
static inline uint64_t gca_resident_part(uint64_t claimed_bytes, uint64_t resident_bytes,
                                         uint64_t swapped_bytes)
{
    return min_u64(sat_sub(claimed_bytes, swapped_bytes), resident_bytes);
}

/* Whether the calling thread has, or may have, a seccomp filter, which can kill for any call. */
bool gca_has_seccomp_filter(void);

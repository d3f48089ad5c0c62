/*
 * Decides when the next pass runs, and limits the CPU time that passes take. Pure.
 *
 * There are two CPU budgets of 1% of a core each: one for passes that an alarm from the kernel
 * triggers, and one for all others. They are separate so that no client can use up the budget that
 * memory pressure will need. A budget is kept as the time at which it will be fully replenished: a
 * pass that takes t of CPU time moves that time 100·t further ahead.
 */
#pragma once

#include "system/base.h"

struct pass_schedule {
    uint64_t alarm_budget_full_ns, general_budget_full_ns;
    uint64_t last_start_ns;
    uint64_t reading_due_ns; /* when the next limit is due to be read */
};

/* When the next pass should start. `requested` is a client's wish, and `alarmed` the kernel's. */
uint64_t pass_schedule_deadline(const struct pass_schedule *schedule, bool requested, bool alarmed);

/* Whether the general budget allows a pass now. */
bool pass_schedule_has_budget(const struct pass_schedule *schedule, uint64_t now_ns);

/* Records a pass that started at `start_ns` and took `cpu_ns` of CPU time. */
void pass_schedule_charge(struct pass_schedule *schedule, bool alarmed, uint64_t start_ns,
                          uint64_t cpu_ns);

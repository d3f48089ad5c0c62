/* The arithmetic of the two CPU budgets. */
#include "core/pass_schedule.h"

/* Each budget is one part in this many of a core. */
#define CPU_DIVISOR 100

/* A budget may be overdrawn by this much of its refill time, so that a burst is served at once. */
#define BURST_NS (2 * SECOND)

/* A pass runs this often whatever it costs, since clients take a silent daemon for a dead one. */
#define HEARTBEAT_NS SECOND

/* Passes start at least this far apart, so that one pass serves events that come together. */
#define GAP_NS MILLISECOND

uint64_t pass_schedule_deadline(const struct pass_schedule *schedule, bool requested, bool alarmed)
{
    /* A routine reading waits for a full budget, which leaves the burst allowance to requests. */
    uint64_t due_ns = max_u64(schedule->reading_due_ns, schedule->general_budget_full_ns);

    if (requested)
        due_ns = min_u64(due_ns, sat_sub(schedule->general_budget_full_ns, BURST_NS));
    if (alarmed)
        due_ns = min_u64(due_ns, sat_sub(schedule->alarm_budget_full_ns, BURST_NS));
    return clamp(due_ns, schedule->last_start_ns + GAP_NS, schedule->last_start_ns + HEARTBEAT_NS);
}

bool pass_schedule_has_budget(const struct pass_schedule *schedule, uint64_t now_ns)
{
    return schedule->general_budget_full_ns <= now_ns + BURST_NS;
}

void pass_schedule_charge(struct pass_schedule *schedule, bool alarmed, uint64_t start_ns,
                          uint64_t cpu_ns)
{
    uint64_t *full_ns = alarmed && schedule->alarm_budget_full_ns <= start_ns + BURST_NS
                            ? &schedule->alarm_budget_full_ns
                            : &schedule->general_budget_full_ns;

    /* The debt is capped, or the heartbeat's passes could run it up without end. */
    *full_ns = min_u64(max_u64(*full_ns, start_ns) + cpu_ns * CPU_DIVISOR, start_ns + 2 * BURST_NS);
    schedule->last_start_ns = start_ns;
}

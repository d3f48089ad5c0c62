/* libgc's trigger fires after max(scanned / divisor, min_bytes) bytes of allocation, and libgc
 * grows its heap by 1/divisor at a time. */
#include "adapters/libgc/trigger.h"

#include "adapters/libgc/binding.h"

/* With this divisor, min_bytes sets the trigger, and libgc overshoots its need by under 2%. */
#define STEERED_DIVISOR 64

/* Near its maximum heap size, libgc fails an allocation if its trigger has not fired. So the
 * trigger is steered only while capacity <= maximum / 2, and to a headroom <= maximum / 4. */
#define MAXIMUM_STEERED_DIVISOR 2
#define MAXIMUM_HEADROOM_DIVISOR 4

/*
 * If the value in force is not ours, the program has set it, perhaps by a call that we do not hook.
 */
struct setting {
    _Atomic size_t ours, program;
};

static struct setting divisor, min_bytes;

static size_t program_value(const struct setting *setting, size_t in_force)
{
    return in_force == setting->ours ? setting->program : in_force;
}

size_t trigger_program_divisor(void)
{
    return program_value(&divisor, libgc.get_free_space_divisor());
}

size_t trigger_program_min_bytes(void)
{
    return program_value(&min_bytes, libgc.get_min_bytes_allocd());
}

static bool is_steered(const struct gca_plan_summary *summary, uint64_t capacity_bytes)
{
    if (summary->divisor || libgc.is_incremental_mode() ||
        capacity_bytes > summary->cap_bytes / MAXIMUM_STEERED_DIVISOR)
        return false;
    return summary->may_pass_stock || summary->headroom_bytes < summary->stock_headroom_bytes;
}

/* From version 8.3, libgc grows its heap once per cycle, so with small steps it would collect after
 * each. It gets the least divisor with which min_bytes still sets the trigger. */
static size_t steered_divisor(const struct gca_plan_summary *summary)
{
    if (libgc.get_version() < LIBGC_GROWS_ONCE_FROM)
        return STEERED_DIVISOR;
    return min_u64(
        divisor.program * summary->stock_headroom_bytes / max_u64(summary->headroom_bytes, 1) + 1,
        STEERED_DIVISOR);
}

void trigger_set(const struct gca_plan_summary *summary, uint64_t capacity_bytes)
{
    divisor.ours = divisor.program = trigger_program_divisor();
    min_bytes.ours = min_bytes.program = max_u64(trigger_program_min_bytes(), 1);
    if (summary->divisor) {
        divisor.ours = summary->divisor;
    } else if (is_steered(summary, capacity_bytes)) {
        uint64_t bound =
            min_u64(summary->cap_bytes / MAXIMUM_HEADROOM_DIVISOR, LIBGC_COUNT_BIAS / 2);

        divisor.ours = max_u64(divisor.program, steered_divisor(summary));
        min_bytes.ours = clamp(summary->headroom_bytes, 1, bound);
    }
    libgc.set_free_space_divisor(divisor.ours);
    libgc.set_min_bytes_allocd(min_bytes.ours);
}

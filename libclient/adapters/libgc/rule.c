/* libgc collects after max(scanned / divisor, min_bytes), and grows its heap by 1/divisor. */
#include "adapters/libgc/rule.h"

#include "adapters/libgc/libgc.h"

/* With this divisor min_bytes decides, and libgc's capacity passes its need by under 2%. */
#define STEERED_DIVISOR 64

/* Near its maximum size, a libgc that is not due to collect fails the allocation instead. So it is
 * steered only in the first part of that size, and by less than the rest. */
#define MAXIMUM_STEERED_DIVISOR 2
#define MAXIMUM_HEADROOM_DIVISOR 4

/* A value other than ours was set by the program, perhaps by a call that we do not see. */
struct setting {
    _Atomic size_t ours, programs;
};

static struct setting divisor, min_bytes;

static size_t programs_value(const struct setting *setting, size_t in_force)
{
    return in_force == setting->ours ? setting->programs : in_force;
}

size_t rule_programs_divisor(void)
{
    return programs_value(&divisor, libgc.get_free_space_divisor());
}

size_t rule_programs_min_bytes(void)
{
    return programs_value(&min_bytes, libgc.get_min_bytes_allocd());
}

static bool is_steered(const struct gca_outlook *outlook, uint64_t capacity_bytes)
{
    if (outlook->divisor || libgc.is_incremental_mode() ||
        capacity_bytes > outlook->cap_bytes / MAXIMUM_STEERED_DIVISOR)
        return false;
    return outlook->may_pass_stock || outlook->headroom_bytes < outlook->stock_headroom_bytes;
}

/* A libgc that grows once in a cycle would collect after each small step, so it gets the least
 * divisor with which min_bytes decides. */
static size_t steered_divisor(const struct gca_outlook *outlook)
{
    if (libgc.get_version() < LIBGC_GROWS_ONCE_FROM)
        return STEERED_DIVISOR;
    return least(
        divisor.programs * outlook->stock_headroom_bytes / most(outlook->headroom_bytes, 1) + 1,
        STEERED_DIVISOR);
}

void rule_set(const struct gca_outlook *outlook, uint64_t capacity_bytes)
{
    divisor.ours = divisor.programs = rule_programs_divisor();
    min_bytes.ours = min_bytes.programs = most(rule_programs_min_bytes(), 1);
    if (outlook->divisor) {
        divisor.ours = outlook->divisor;
    } else if (is_steered(outlook, capacity_bytes)) {
        uint64_t bound = least(outlook->cap_bytes / MAXIMUM_HEADROOM_DIVISOR, LIBGC_OVERDUE / 2);

        divisor.ours = most(divisor.programs, steered_divisor(outlook));
        min_bytes.ours = clamp(outlook->headroom_bytes, 1, bound);
    }
    libgc.set_free_space_divisor(divisor.ours);
    libgc.set_min_bytes_allocd(min_bytes.ours);
}

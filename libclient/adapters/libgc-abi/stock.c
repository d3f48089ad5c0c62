/* Counts what the program allocates, frees and keeps, and reads the settings that size libgc. */
#include "adapters/libgc-abi/stock.h"

#include "adapters/libgc-abi/finalizers.h"
#include "adapters/libgc-abi/self.h"
#include "adapters/libgc/program_use.h"
#include "adapters/libgc/registration.h"
#include "advice/advisor.h"
#include "heap/budget.h"
#include "heap/trigger.h"
#include "system/text.h"

#include <stdlib.h>

/* Guarded by the heap's lock. */
static struct gca_stock_facts facts = {.replaced = true, .steerable = true};
static uint64_t cycle_start_bytes, reused_bytes, unreused_bytes;
static uint64_t divisor_from_environment;
static bool incremental;

static uint64_t cycle_allocated_bytes(void)
{
    return abi_heap->statistics.allocated_bytes - cycle_start_bytes;
}

static void count_survivors(void)
{
    struct gca_hosted_census census = gca_hosted_take_census(&abi_collector, LIBGC_BLOCK_BYTES);

    facts.pointer_bytes = census.pointer_bytes;
    facts.atomic_bytes = census.pointer_free_bytes;
    facts.large_bytes = census.large_frame_bytes;
    /* Our cells may straddle pages, unlike libgc's. A lone survivor keeps a second page resident
     * with probability size / page, which on average costs its own size again. */
    facts.straddle_bytes = census.sparse_bytes;
}

static void end_cycle(void)
{
    abi_stock_note_frees();
    count_survivors();
    facts.allocated_bytes = cycle_allocated_bytes() + reused_bytes;
    facts.freed_bytes = reused_bytes + unreused_bytes;
    program_use_end_cycle(facts.allocated_bytes);
    cycle_start_bytes = abi_heap->statistics.allocated_bytes;
    reused_bytes = unreused_bytes = 0;
}

/* The heap calls this before it asks for advice, and after each full collection. */
static void describe(bool collected)
{
    uint64_t divisor =
        divisor_from_environment ? divisor_from_environment : abi_real.get_free_space_divisor();

    if (collected)
        end_cycle();
    /* In incremental mode libgc collects twice as often, however large its heap is. */
    facts.divisor = incremental ? 2 * divisor : divisor;
    facts.finalizers_wait = abi_finalizers_wait_in_chains();
    facts.min_bytes = abi_real.get_min_bytes_allocd();
    facts.lazy_bytes = abi_heap->arena.lazy * GCA_FRAME;
    facts.buffer_bytes = gca_hosted_open_frames(&abi_collector) * GCA_FRAME;
    program_use_describe(&facts,
                         (struct program_use_settings){abi_real.get_version(),
                                                       abi_real.get_no_dls(),
                                                       abi_real.get_dont_expand()},
                         cycle_allocated_bytes());
    if (incremental)
        facts.preexpanded_bytes = 0;
    gca_advisor_set_stock(abi_heap->budget.advisor, &facts);
    registration_set_measuring_step(
        gca_advisor_summary(abi_heap->budget.advisor).outside_step_bytes);
}

void abi_stock_open(void)
{
    const char *divisor = secure_getenv("GC_FREE_SPACE_DIVISOR");

    if (divisor)
        gca_count_parse(divisor, &divisor_from_environment);
    incremental = secure_getenv("GC_ENABLE_INCREMENTAL");
    program_use_start();
    if (abi_real.is_disabled())
        program_use_note_disabled(0);
    abi_heap->budget.describe_stock = describe;
    describe(false);
}

void abi_stock_note_incremental(void)
{
    incremental = true;
}

bool abi_stock_is_incremental(void)
{
    return incremental;
}

void abi_stock_note_frees(void)
{
    reused_bytes += abi_self.reused_bytes;
    unreused_bytes += abi_self.unreused_bytes;
    abi_self.reused_bytes = abi_self.unreused_bytes = 0;
}

uint64_t abi_stock_freed_bytes(void)
{
    return reused_bytes + unreused_bytes + abi_self.reused_bytes + abi_self.unreused_bytes;
}

static void consult(void)
{
    abi_heap->budget.granted_bytes = 0;
    gca_make_room(abi_self.mutator, 1);
}

void abi_stock_note_registration(bool finalizer)
{
    bool due = registration_note(abi_heap->budget.advisor, finalizer);

    /* A blocking thread cannot collect, nor can a callback that runs under the lock. */
    if (!due || !abi_self.mutator || abi_self.mutator->blocking || abi_lock_is_nested() ||
        !abi_may_collect())
        return;
    ABI_SIGNALS_BLOCKED;

    registration_consult(abi_heap->budget.advisor, consult);
}

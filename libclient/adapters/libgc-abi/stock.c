/* Tells the advisor what stock libgc would make of this program. */
#include "adapters/libgc-abi/abi.h"

#include "adapters/libgc/descriptors.h"
#include "adapters/libgc/habits.h"
#include "advice/advisor.h"
#include "heap/budget.h"
#include "system/text.h"

#include <stdlib.h>

/* Guarded by the heap's lock. */
static struct gca_stock_facts facts = {.replaced = true, .steerable = true};
static uint64_t cycle_start_bytes, reused_bytes, unreused_bytes;
static uint64_t divisor_from_environment;
static bool incremental;

static uint64_t allocated_bytes(void)
{
    return abi.heap->statistics.allocated_bytes - cycle_start_bytes;
}

static void count_survivors(void)
{
    facts.pointer_bytes = facts.atomic_bytes = facts.large_bytes = facts.straddle_bytes = 0;
    for (uint32_t frame = 0; frame < abi.heap->arena.frontier; frame++) {
        const struct gca_block *block = &abi.gc->blocks[frame];
        uint64_t bytes = block->used_cells * block->cell_bytes;

        *(block->kind & GCA_ATOMIC ? &facts.atomic_bytes : &facts.pointer_bytes) += bytes;
        /* A lone survivor lies on two pages with a chance of its size over a page's. */
        if (block->released_bytes)
            facts.straddle_bytes += bytes;
        if (block->cell_bytes > LIBGC_BLOCK_BYTES)
            facts.large_bytes += gca_frame_span(&abi.heap->arena.frames[frame]) * GCA_FRAME;
    }
}

static void end_cycle(void)
{
    count_survivors();
    facts.allocated_bytes = allocated_bytes() + reused_bytes;
    facts.freed_bytes = reused_bytes + unreused_bytes;
    habits_end_cycle(facts.allocated_bytes);
    cycle_start_bytes = abi.heap->statistics.allocated_bytes;
    reused_bytes = unreused_bytes = 0;
}

static void describe(bool collected)
{
    uint64_t divisor =
        divisor_from_environment ? divisor_from_environment : abi.libgc.get_free_space_divisor();

    if (collected)
        end_cycle();
    /* In incremental mode libgc collects twice as often, however large its heap is. */
    facts.divisor = incremental ? 2 * divisor : divisor;
    facts.min_bytes = abi.libgc.get_min_bytes_allocd();
    facts.lazy_bytes = abi.heap->arena.lazy * GCA_FRAME;
    facts.buffer_bytes = abi.gc->open_frames * GCA_FRAME;
    habits_describe(&facts,
                    (struct habits_settings){abi.libgc.get_version(), abi.libgc.get_no_dls(),
                                             abi.libgc.get_dont_expand()},
                    allocated_bytes());
    if (incremental)
        facts.reserved_bytes = 0;
    gca_advisor_set_stock(abi.heap->budget.advisor, &facts);
    habits_set_measuring_step(gca_advisor_outlook(abi.heap->budget.advisor).outside_step_bytes);
}

static void in_child(void)
{
    gca_advisor_forked(abi.heap->budget.advisor);
}

void abi_stock_open(void)
{
    const char *divisor = secure_getenv("GC_FREE_SPACE_DIVISOR");

    if (divisor)
        gca_count_parse(divisor, &divisor_from_environment);
    incremental = secure_getenv("GC_ENABLE_INCREMENTAL");
    habits_start();
    abi.heap->budget.describe_stock = describe;
    describe(false);
    pthread_atfork(NULL, NULL, in_child);
}

void abi_stock_note_incremental(void)
{
    incremental = true;
}

void abi_stock_note_frees(void)
{
    reused_bytes += abi_self.reused_bytes;
    unreused_bytes += abi_self.unreused_bytes;
    abi_self.reused_bytes = abi_self.unreused_bytes = 0;
}

void abi_stock_note_registration(bool finalizer)
{
    bool due = habits_note_registration(abi.heap->budget.advisor, finalizer);

    if (finalizer && descriptors_running_out()) {
        gca_advisor_order_collection(abi.heap->budget.advisor, GCA_REASON_DESCRIPTORS);
        due = true;
    }
    if (!due || !abi_self.mutator || abi_self.mutator->blocking || abi_self.lock_depth > 1 ||
        !abi_host.may_collect())
        return;
    ABI_UNINTERRUPTED;

    gca_advisor_expire(abi.heap->budget.advisor);
    abi.heap->budget.granted_bytes = 0;
    gca_budget_make_room(abi_self.mutator, 1);
    habits_note_measured();
}

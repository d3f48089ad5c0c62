/*
 * Every constant of the policy, beside its reason. docs/internals/policy.md gives the formulas.
 *
 * L is a heap's live bytes. Its headroom is what it allocates between two collections. C = L·g/s is
 * the cost of a collection, in bytes; see rates.h. NAME_DIVISOR is N in a fraction 1/N.
 */
#pragma once

#include "system/base.h"

/* Capacity: what the heaps under one limit may hold together. R is the memory that they can reach,
 * which is what they hold plus what is available. */

/* The heaps leave a safety margin of FIXED + R/DIVISOR free. It covers page tables, the collector's
 * own tables, and allocation between two readings of the limit. */
#define SAFETY_MARGIN_FIXED (2 * MIB)
#define SAFETY_MARGIN_DIVISOR 48
/* A margin set with Reserve= shrinks as far as needed to leave the heaps a headroom of
 * FIXED + L/DIVISOR, so that they do not thrash. */
#define WORKING_HEADROOM_FIXED (4 * MIB)
#define WORKING_HEADROOM_DIVISOR 4
/* Memory is tight while the cut for paging applies, or when less than R/DIVISOR is available beyond
 * the margin and the forecast growth of others. */
#define TIGHT_DIVISOR 4
/* About what one core can touch. Reclaim events and the clients catch faster growth. */
#define FASTEST_BYTES_PER_SECOND (2 * GIB)
/* A limit is read again before growth at that rate could use 1/DIVISOR of what is available, and at
 * least every MAX_NS, so that a changed limit is noticed. */
#define REREAD_DIVISOR 2
#define REREAD_MAX_NS SECOND

/* If other memory under the limit is growing, the heaps leave room for this much of that growth, so
 * that they have shrunk before it is needed. */
#define FORECAST_SECONDS 1
/* Forecast growth of up to this many safety margins is ignored. The margin absorbs slow growth, and
 * with it the noise of the measurement. */
#define FORECAST_IGNORED_MARGINS 2
/* That growth is sampled no faster than the kernel's counters settle, and is smoothed over ten
 * samples. */
#define GROWTH_SAMPLE_NS (20 * MILLISECOND)
#define GROWTH_SMOOTHING_NS (200 * MILLISECOND)
/* The heaps' processes are not read at the same instant as the limit. So 1/DIVISOR of any change in
 * their size is subtracted from the growth, as noise. */
#define GROWTH_NOISE_DIVISOR 4

/* Each sign of paging cuts a further STEP off the capacity, up to MAX. There is at most one step in
 * each INTERVAL, because heaps need time to react. The cut falls to zero over DECAY, so a wrong
 * guess costs little. */
#define PRESSURE_CUT_STEP (1.0 / 16)
#define PRESSURE_CUT_MAX (1.0 / 4)
#define PRESSURE_CUT_INTERVAL_NS (100 * MILLISECOND)
#define PRESSURE_CUT_DECAY_NS (5 * SECOND)
/* The forecast and the cut are guesses. Together they take at most 1/DIVISOR of the capacity above
 * the live data, so that they never starve a heap. */
#define PRECAUTION_DIVISOR 2

/* The client's own measurements, and its dealings with the daemon. */

/* With A bytes available, a client measures again after allocating a stride of
 * clamp(min(A/DIVISOR, FIXED + A/AMPLE_DIVISOR), MIN, MAX). The first term lets several clients
 * grow at once. The second makes a client with ample memory notice a lowered limit in time. MIN
 * keeps measuring cheap, and MAX keeps the clients of a huge host measuring at all. */
#define STRIDE_DIVISOR 8
#define STRIDE_FIXED MIB
#define STRIDE_AMPLE_DIVISOR 64
#define STRIDE_MIN (256 * KIB)
#define STRIDE_MAX (256 * MIB)
/* Other clients can mislead the daemon. So if a heap finds the memory available, it may hold
 * 1 + 1/DIVISOR times its live blocks even when the daemon's share is lower. */
#define ASSURED_DIVISOR 8
/* A client notifies the daemon when its live data changes by 1/LIVE_DIVISOR of its headroom, or its
 * heap by 1/HEAP_DIVISOR. Smaller changes can wait for the daemon's next pass. */
#define NOTIFY_LIVE_DIVISOR 8
#define NOTIFY_HEAP_DIVISOR 4
/* A heap's capacity counts against RLIMIT_AS and never shrinks, so the heap leaves 1/DIVISOR of the
 * address space for other mappings. */
#define ADDRESSES_KEPT_DIVISOR 4
/* While a client cannot measure memory, it assumes that the collector's tables grow by 1/DIVISOR of
 * the heap's growth. */
#define TABLES_DIVISOR 8

/* The surplus: what a libgc program holds beyond what it would hold on stock libgc. */

/* All surplus under a limit may take limit/DIVISOR, which is called the pool. We promise not to
 * harm a program that has a tenth of its limit to spare. The difference between the two fractions
 * covers errors in the estimates, and growth between two measurements. */
#define SURPLUS_DIVISOR 16
/* Our libraries' own data, and the kernel's memory for their descriptors. It is charged first. */
#define SURPLUS_OWN_BYTES (256 * KIB)
/* 1/DIVISOR of the rest of a loan is held back for the collector's tables. libgc's block headers
 * take up to a tenth of its heap. */
#define SURPLUS_TABLES_DIVISOR 8
/* The libgc replacement holds back 1/DIVISOR instead. It lays objects out differently, so survivors
 * may pin more pages than on libgc, and may do so after the loan is spent. */
#define SURPLUS_LAYOUT_DIVISOR 2
/* With a loan below L/DIVISOR, a growing heap would do little but collect. It follows stock libgc's
 * rule instead. */
#define SURPLUS_MIN_LOAN_DIVISOR 32
/* Memory outside the heap may take 1/DIVISOR of a loan. It is measured each time it may have grown
 * by 1/STEPS of that, which bounds how far it can overshoot unnoticed. */
#define SURPLUS_OUTSIDE_DIVISOR 2
#define SURPLUS_OUTSIDE_STEPS 4
/* Whatever is charged to a loan, the headroom is at least
 * min(loan/KEPT_DIVISOR, stock's headroom/KEPT_STOCK_DIVISOR). Without the first term a growing
 * heap would have no headroom. The second lets cycles shorter than stock's repay an overdrawn loan.
 */
#define SURPLUS_KEPT_DIVISOR 4
#define SURPLUS_KEPT_STOCK_DIVISOR 2
/* Whatever stock libgc would do, the heap collects once memory outside it has grown, in one cycle,
 * by 1/DIVISOR of what is available. Finalizers run late, so another cycle's growth must still fit.
 */
#define OUTSIDE_NEAR_LIMIT_DIVISOR 2
/* Memory is scarce when less than SCARCE_POOLS pools are available. If memory outside the heap is
 * then over its budget, a cycle gets only 1/DIVISOR of stock's headroom: keeping one more dead
 * object that owns such memory than stock libgc would keep could get the process killed. */
#define SCARCE_POOLS 2
#define SCARCE_HEADROOM_DIVISOR 2
/* An idle process cannot return a loan. So a new heap borrows only FIRST_LOAN, until it has
 * allocated 1/DIVISOR of that. */
#define SURPLUS_FIRST_LOAN (8 * MIB)
#define SURPLUS_FIRST_LOAN_USED_DIVISOR 2
/* A heap that wants FACTOR times the loan that it last asked for asks again at once, instead of at
 * its next collection. */
#define SURPLUS_RENEW_FACTOR 2
/* A heap asks for FACTOR times the present cost of our own data and of huge pages, because its
 * needs rise before the loan is next renewed. */
#define SURPLUS_REQUEST_FACTOR 2
/* Huge pages round each area in use up to their size. This allows for eight of 2 MiB. */
#define SURPLUS_HUGE_ROUNDING (16 * MIB)

/* Stock libgc's rule, from its alloc.c: headroom = (2·pointers + atomic/4 + roots) / divisor. */
#define STOCK_POINTER_WEIGHT 2
#define STOCK_ATOMIC_DIVISOR 4
#define STOCK_DEFAULT_DIVISOR 3
/* libgc counts at least 1/DIVISOR of all allocation, however much the program frees explicitly. */
#define STOCK_COUNTED_DIVISOR 8
/* libgc grows its heap by clamp(heap/divisor, MIN, MAX) at a time. Some builds double MAX. */
#define STOCK_GROWTH_MIN (64 * KIB)
#define STOCK_GROWTH_MAX (8 * MIB)
/* When libgc collects each time its heap is full, its headroom is the slack that its last growth
 * left. That is seldom below L/SLACK_DIVISOR, and averages 1/MEAN_SLACK_DIVISOR of one growth. */
#define STOCK_SLACK_DIVISOR 64
#define STOCK_MEAN_SLACK_DIVISOR 2
/* The cycles that the baseline looks back over. The headroom that it can prove grows by half with
 * each cycle, so this many are enough to reach stock's headroom from any loan. */
#define STOCK_CYCLES 16

/* The break-even size, beyond which a larger heap no longer makes the program faster. */

/* With less headroom, collections cost more than the cache misses and page faults they save. */
#define HEADROOM_FLOOR (32 * MIB)
/* Beyond libgc's own headroom plus this much, first-touch faults outweigh the gain. */
#define HEADROOM_BONUS (160 * MIB)
/* The price of memory in headroom = sqrt(C·PRICE_BYTES). That headroom minimizes
 * C/headroom + headroom/PRICE_BYTES: the relative time spent collecting, plus the memory's cost. */
#define PRICE_BYTES GIB
/* If we do not know how much of a heap holds pointers, we estimate libgc's headroom as FACTOR·C.
 * libgc gives pointer-free data little headroom, and such data also adds little to C. */
#define STOCK_COST_FACTOR 64
/* A self-sizing heap takes at most cap/DIVISOR of headroom for speed. Capacity that libgc has once
 * taken counts against the hard cap for good, and comes in pieces that a large object cannot use.
 */
#define CAP_HEADROOM_DIVISOR 16
/* If libgc starts a collection itself with at most 1/DIVISOR of the planned headroom left, that
 * collection counts as the planned one. */
#define PLAN_TOLERANCE_DIVISOR 8
/* Until 1/DIVISOR of the headroom is used there is little garbage, so a large request that passes
 * the break-even size does not cause a collection. */
#define EARLY_CYCLE_DIVISOR 4
/* If a collection frees less than 1/DIVISOR of the cycle's allocation, the program is building
 * data. */
#define BUILDING_DIVISOR 2

/* The weight that the estimates of g and s keep on earlier cycles. Allocation comes in bursts, so
 * it is remembered for longer than the speed of collection. */
#define ALLOCATION_DECAY 0.75
#define COLLECTION_DECAY 0.5
/* A longer cycle is scaled down to this length, or hours of idleness would hide the next burst of
 * allocation for dozens of collections. */
#define CYCLE_MAX_NS (10 * SECOND)
/* Roots and tables cost about as much to collect as this much live data. */
#define MARKED_MIN MIB
/* Until a collection has been timed, C = L/DIVISOR. */
#define UNTIMED_COST_DIVISOR 4

/* Thresholds, and staying within the share. */

/* The thresholds that Brecht et al. (section 4.1) use on their 64 MB machine, in percent of the
 * memory available. */
#define THRESHOLD_PERCENTS 40, 55, 70, 85, 92, 100, 105, 1000
/* The largest share, so that share·percent cannot overflow. */
#define SHARE_MAX (UINT64_MAX / 1000)
/* The paper's bounds on one growth of a heap (section 4). */
#define GCA_GROWTH_MIN (256 * KIB)
#define GCA_GROWTH_MAX (16 * MIB)
/* A threshold below the share gives enough headroom if that is min(COST_FACTOR·C, LIVE_FACTOR·L).
 * With 6·C, collecting takes a sixth of the program's own time. The rest of the share then stays
 * free for sudden needs. */
#define ENOUGH_COST_FACTOR 6
#define ENOUGH_LIVE_FACTOR 2
/* libgc's capacity runs ahead of its use, and in time all of it is touched. So libgc collects
 * min(share/SHARE_DIVISOR, headroom/HEADROOM_DIVISOR) short of the share. */
#define SHORTFALL_SHARE_DIVISOR 48
#define SHORTFALL_HEADROOM_DIVISOR 16
/* Occupied blocks may pass the share by share/DIVISOR, because some size classes have no partly
 * used block. A request of up to that size fits in the safety margin, even if it takes fresh
 * memory. */
#define SLACK_DIVISOR 128
/* If holes in partly used blocks exceed share/DIVISOR, the log names them as the cause. */
#define FRAGMENTED_DIVISOR 16
/* One growth takes at most 1/DIVISOR of what is left of the share, because the share shrinks as the
 * collector's own tables grow. */
#define GROWTH_SHARE_DIVISOR 2

/* The minimum headroom is L/DIVISOR. While live data fills the share, it doubles after every
 * STARVED_PER_DOUBLING collections, up to DOUBLINGS_MAX times. The heap thus either fits in the
 * safety margin or is killed promptly, instead of collecting forever. */
#define MIN_HEADROOM_DIVISOR 64
#define STARVED_PER_DOUBLING 8
#define DOUBLINGS_MAX 5
/* A cycle that allocated less than FACTOR times the minimum headroom had, in effect, only that. */
#define STARVED_FACTOR 2
/* A heap that pages takes at most 1/DIVISOR of the free swap, because others need some too. */
#define SWAP_DIVISOR 2

/* A heap may start to use huge pages when FROM bytes of its share are unused, and stops below
 * UNTIL. The gap keeps it from switching back and forth. */
#define ROOMY_FROM (32 * MIB)
#define ROOMY_UNTIL (16 * MIB)
/* Once such a heap has MIN_CAPACITY, it grows by at least GROWTH at a time, because small steps
 * would each hold too few whole huge pages. The part that stays untouched costs nothing. */
#define ROOMY_MIN_CAPACITY MIB
#define ROOMY_GROWTH (32 * MIB)

/* Giving memory back. */

/* A release of less than MIN, or than 1/DIVISOR of the heap, is not worth its system calls. */
#define RELEASE_MIN (128 * KIB)
#define RELEASE_DIVISOR 256
/* A heap is oversized when it is FACTOR times the size that it needs. It releases memory after
 * COLLECTIONS in a row have found it so, because a single one may be a lull. */
#define OVERSIZED_FACTOR 2
#define OVERSIZED_COLLECTIONS 2

/* A smaller heap has too little to give back to be worth an idle collection. */
#define IDLE_HEAP_MIN (8 * MIB)
/* A heap is idle if it takes longer than max(NS, PAUSES·last pause) to use 1/PROGRESS_DIVISOR of
 * its headroom. That bounds the cost of idle collections at 4% of the time, or 10% if memory is
 * tight. */
#define IDLE_PROGRESS_DIVISOR 8
#define IDLE_NS (2 * SECOND)
#define IDLE_PAUSES 25
#define IDLE_TIGHT_NS (SECOND / 4)
#define IDLE_TIGHT_PAUSES 10
/* The daemon lowers a share no further than the data last seen alive, and a heap that waited until
 * then would be killed in mid-collection. So once the spare part of its share has fallen to
 * 1/DIVISOR of what it was, the heap waits for only this many pauses. */
#define IDLE_URGENT_DIVISOR 2
#define IDLE_URGENT_PAUSES 1
/* The wait doubles after each idle collection that frees less than FIXED + L/DIVISOR, up to
 * DOUBLINGS_MAX times, because the heap is then mostly live. */
#define IDLE_DOUBLINGS_MAX 6
#define LOW_YIELD_FIXED MIB
#define LOW_YIELD_DIVISOR 8

/* The hard cap. */

/* A self-sizing heap plans to leave cap/DIVISOR free. libgc fails an allocation unless it has some
 * wholly free blocks. */
#define CAP_FREE_DIVISOR 4
/* A heap is out of memory, not merely slow, after COLLECTIONS in a row have left it less than
 * cap/DIVISOR. */
#define NEAR_CAP_COLLECTIONS 16
#define NEAR_CAP_DIVISOR 128
/* libgc is told to grow while min(capacity/SMALL_DIVISOR, FIXED) + capacity/DIVISOR is still free,
 * because its last free blocks may be blacklisted. */
#define GROW_EARLY_FIXED (2 * MIB)
#define GROW_EARLY_SMALL_DIVISOR 2
#define GROW_EARLY_DIVISOR 64

/* Advice by target size. */

/* The price of memory, as in PRICE_BYTES. It is lower here because a generational collector can
 * allocate in only a part of its headroom: the rest is its copy reserve and its old generation. */
#define TARGET_PRICE_BYTES (4 * GIB)
/* A target leaves a headroom of at least max(MIN, L/DIVISOR), or the heap would only collect. */
#define TARGET_HEADROOM_MIN MIB
#define TARGET_HEADROOM_DIVISOR 32
/* A target moves only by more than 1/DIVISOR of its headroom, unless it is too high to be safe.
 * Resizing costs page faults, and a smaller change alters the cost of collection too little. */
#define TARGET_STEP_DIVISOR 8
/* The rates forget by time, and not by collections, because young collections are frequent and the
 * rare whole ones should count too. */
#define RATES_SMOOTHING_NS (2 * SECOND)
/* The program counts as having run for at least 1/DIVISOR of a cycle, because a concurrent
 * collector may report more time than has passed. */
#define MUTATOR_MIN_DIVISOR 10
/* A program is active while it keeps allocating this much. A runtime's own timers and monitoring
 * allocate less. */
#define PROGRESS_BYTES MIB
/* Growth outside the heap of less than limit/DIVISOR causes no collection. That is half of the
 * pool, and well above the error of a runtime's estimate of its resident heap. */
#define OUTSIDE_NOISE_DIVISOR 32
/* Under tight memory a heap keeps looking for dead data only if other processes hold limit/DIVISOR.
 * Otherwise it has made memory tight itself, and nobody waits for what it might free. */
#define NEIGHBOURS_DIVISOR 8

/* Every constant of the policy, beside its reason. docs/internals/policy.md gives the formulas. */
#pragma once

#include "system/base.h"

/* The share: what the heaps under a limit may hold. */

/* The reserve is this and a part of what the heaps can reach. It covers page tables, the
 * collector's own tables, and allocation between two readings. */
#define RESERVE_FIXED (2 * MIB)
#define RESERVE_DIVISOR 48
/* An operator's reserve yields until the heaps have this headroom, so that they do not thrash. */
#define WORKING_FIXED (4 * MIB)
#define WORKING_DIVISOR 4
/* Memory is tight once less than this part of what the heaps can reach is left. */
#define TIGHT_DIVISOR 4
/* About what one core can touch. Faster growth is caught by reclaim events and by the clients. */
#define FASTEST_BYTES_PER_SECOND (2 * GIB)

/* A client measures again before it has allocated this part of what is available, so that several
 * can grow at once; and sooner where much is, so that a lowered limit is seen in time. The bounds
 * keep measuring cheap, and a huge host's clients in touch. */
#define STRIDE_DIVISOR 8
#define STRIDE_FIXED MIB
#define STRIDE_AMPLE_DIVISOR 64
#define STRIDE_MIN (256 * KIB)
#define STRIDE_MAX (256 * MIB)
/* If the memory is there, a heap takes this part more than its live data whatever the daemon says.
 */
#define ASSURED_DIVISOR 8
/* The daemon is told at once of live data that moves by this part of the headroom, and of a heap
 * that changes by this part. Less than that can wait for its next pass. */
#define NOTIFY_LIVE_DIVISOR 8
#define NOTIFY_HEAP_DIVISOR 4
/* Capacity counts against RLIMIT_AS and never shrinks, so this part is left for other mappings. */
#define ADDRESSES_KEPT_DIVISOR 4
/* While memory cannot be measured, a collector's tables are taken to grow by this part of its heap.
 */
#define TABLES_DIVISOR 8

/* A neighbour gets room for this much of its growth before it needs it. */
#define FORESIGHT_SECONDS 1
/* Its growth is sampled no faster than the kernel's counters settle, and smoothed over ten samples.
 */
#define GROWTH_SAMPLE_NS (20 * MILLISECOND)
#define GROWTH_SMOOTHING_NS (200 * MILLISECOND)
/* The heaps are not read at the same instant as the limit, so this part of their change is noise.
 */
#define GROWTH_NOISE_DIVISOR 4

/* Each sign of paging takes a step off the share, at most this often, since heaps need time to
 * react. The cut fades within seconds, so a wrong guess costs little. */
#define SQUEEZE_STEP (1.0 / 16)
#define SQUEEZE_MAX (1.0 / 4)
#define SQUEEZE_EVERY_NS (100 * MILLISECOND)
#define SQUEEZE_LASTS_NS (5 * SECOND)

/* The surplus: what a libgc program holds beyond what it would on stock libgc. */

/* The part of a limit that all surplus under it may take. The promise is for programs with a tenth
 * to spare; the difference covers errors in the estimates and growth between two measurements. */
#define SURPLUS_DIVISOR 16
/* Our libraries' own data and the kernel's memory for their descriptors come out of a loan first.
 */
#define SURPLUS_OWN_BYTES (256 * KIB)
/* So do the collector's tables. libgc's block headers take up to a tenth of its heap. */
#define SURPLUS_TABLES_DIVISOR 8
/* Our own collector lays objects out differently. Survivors may pin more pages for that, and can do
 * so after the loan is spent, so this part is held back. */
#define SURPLUS_LAYOUT_DIVISOR 2
/* With a loan below this part of its live data, a growing heap would do little but collect. It
 * follows stock libgc's rule instead. */
#define SURPLUS_LEAST_DIVISOR 32
/* Memory outside the heap may take this part of a loan. It is measured in so many steps of that,
 * since it passes it by up to one step before it is seen. */
#define SURPLUS_OUTSIDE_DIVISOR 2
#define SURPLUS_OUTSIDE_STEPS 4
/* Whatever is charged to a loan, the headroom is at least this part of it, since a growing heap
 * would otherwise have none; or this part of stock's if that is less, so that shorter cycles can
 * make up for what is overdrawn. */
#define SURPLUS_KEPT_DIVISOR 4
#define SURPLUS_KEPT_STOCK_DIVISOR 2
/* Whatever stock would do, a cycle ends once memory outside the heap has grown by this part of what
 * is left under the limit. Finalizers run late, so another cycle's growth must still fit. */
#define CRAMPED_OUTSIDE_DIVISOR 2
/* While it is over its part of the loan and less than this many pools are left under the limit, a
 * cycle has only this part of stock's headroom. One owner more than stock holds could be fatal. */
#define SCARCE_POOLS 2
#define SCARCE_HEADROOM_DIVISOR 2
/* An idle process cannot return a loan, so it borrows only this until it has used half of it. */
#define SURPLUS_FIRST_LOAN (8 * MIB)
/* A heap that comes to want this multiple of its loan borrows at once, not at its next collection.
 */
#define SURPLUS_RENEW_FACTOR 2
/* Huge pages round each area in use up to their size. This allows for eight of 2 MiB. */
#define SURPLUS_HUGE_ROUNDING (16 * MIB)

/* Stock libgc's rule, from its alloc.c: headroom = (2·pointers + atomic/4 + roots) / divisor. */
#define STOCK_POINTER_WEIGHT 2
#define STOCK_ATOMIC_DIVISOR 4
#define STOCK_DEFAULT_DIVISOR 3
/* It counts at least this part of all allocation, however much the program frees by itself. */
#define STOCK_COUNTED_DIVISOR 8
/* It adds 1/divisor to its heap at a time, between these bounds. Some builds double the second. */
#define STOCK_LEAST_GROWTH (64 * KIB)
#define STOCK_MOST_GROWTH (8 * MIB)
/* Where it collects whenever its heap is full, its headroom is whatever its last growth left over.
 * That is seldom less than this part of the live data. */
#define STOCK_SLACK_DIVISOR 64
/* On average it is half of a growth. */
#define STOCK_MEAN_SLACK_DIVISOR 2
/* The baseline's headroom grows by half with each cycle, so this many reach stock's from any loan.
 */
#define STOCK_CYCLES 16

/* The headroom: how much a heap allocates between two collections. */

/* Below this, collections cost more than the cache misses and page faults that they save. */
#define HEADROOM_FLOOR (32 * MIB)
/* Beyond libgc's own headroom and this much more, first-touch faults outweigh the gain. */
#define HEADROOM_BONUS (160 * MIB)
/* The price of memory: a heap with this headroom doubles it to save half its own running time. */
#define PRICE_BYTES GIB
/* For a heap whose kinds of data are unknown, libgc's headroom is estimated as this many times the
 * cost of a collection, since pointer-free data costs next to nothing to collect. */
#define STOCK_COSTS 64
/* A self-sizing heap spends at most this part of its hard cap on speed. Capacity that libgc has
 * once taken counts against the cap for good, and comes in pieces that a large object cannot use.
 */
#define CAP_SPENT_DIVISOR 16
/* A collection that libgc starts within this part of the planned headroom is the planned one. */
#define NEARLY_DIVISOR 8
/* A request that finds less than this part of the headroom used is no reason to collect. */
#define FRESH_DIVISOR 4
/* A collection that frees less than this part of what was allocated found data being built. */
#define BUILDING_DIVISOR 2

/* Allocation comes in bursts, so it is remembered for longer than the speed of collection. */
#define KEEP_ALLOCATION 0.75
#define KEEP_COLLECTION 0.5
/* A longer cycle counts as this long, or hours of idleness would hide the next burst. */
#define CYCLE_MAX_NS (10 * SECOND)
/* Roots and tables cost about as much to collect as this much live data. */
#define TRACED_MIN MIB
/* Until a collection has been timed, its cost is taken as this part of the live data. */
#define UNTIMED_COST_DIVISOR 4

/* A rung below the share is enough once collecting there takes a sixth of the program's own time,
 * or leaves twice the live data free. The rest of the share stays free for sudden needs. */
#define ENOUGH_COSTS 6
#define ENOUGH_LIVES 2
/* libgc's capacity runs ahead of its use, and in time all of it is touched. So it stops short of
 * the share by this part, but by no more than this part of its headroom. */
#define SHORTFALL_SHARE_DIVISOR 48
#define SHORTFALL_HEADROOM_DIVISOR 16
/* Blocks may pass the share by this part, since some size classes have no partly used one. A
 * request of up to as much fits in the reserve, even if it takes fresh memory. */
#define SLACK_DIVISOR 128
/* Above this part of the share, partly used blocks are named as the cause of a collection. */
#define FRAGMENTED_DIVISOR 16

/* The least headroom is this part of the live data. While the live data fills the share, it doubles
 * every few collections, so the heap either fits in the reserve or is killed promptly. */
#define STEP_DIVISOR 64
#define STARVED_PER_DOUBLING 8
#define DOUBLINGS_MAX 5
/* A heap that pages takes at most this part of the free swap, since others need some too. */
#define SWAP_DIVISOR 2

/* Huge pages start with this much of the share unused, and stop at half, so that they do not flap.
 */
#define ROOMY_FROM (32 * MIB)
#define ROOMY_UNTIL (16 * MIB)

/* Giving memory back. */

/* A release smaller than this, or than this part of the heap, is not worth its system calls. */
#define RELEASE_MIN (128 * KIB)
#define RELEASE_DIVISOR 256
/* A heap is oversized at this multiple of its need. One such collection may be a lull; two are not.
 */
#define OVERSIZED_FACTOR 2
#define OVERSIZED_COLLECTIONS 2

/* A smaller heap has too little to give back to be worth a collection. */
#define IDLE_HEAP_MIN (8 * MIB)
/* A heap is quiet if it takes too long to use this part of its headroom. */
#define IDLE_PROGRESS_DIVISOR 8
/* Too long is a time and a number of pauses, which bounds the cost of these collections at 4%; at
 * 10% if memory is tight. */
#define IDLE_NS (2 * SECOND)
#define IDLE_PAUSES 25
#define IDLE_TIGHT_NS (SECOND / 4)
#define IDLE_TIGHT_PAUSES 10
/* The wait doubles, up to so many times, after each one that frees less than this and this part. */
#define IDLE_DOUBLINGS_MAX 6
#define LOW_YIELD_FIXED MIB
#define LOW_YIELD_DIVISOR 8

/* The hard cap. */

/* libgc needs some wholly free blocks to the last, or it fails the allocation. */
#define CAP_FREE_DIVISOR 4
/* A heap is out of memory, not merely slow, after so many collections leave it within this part of
 * its cap. */
#define CRAMPED_MAX 16
#define CRAMPED_DIVISOR 128
/* libgc is told to grow this far before it is full, since its last free blocks may be blacklisted.
 */
#define LEAD_FIXED (2 * MIB)
#define LEAD_DIVISOR 64

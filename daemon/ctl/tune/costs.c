/* Times a sample of the slow paths, and models cache misses. */
#include "ctl/tune/costs.h"

/* One slow path in SAMPLE_EVERY is timed. A call that takes longer than SAMPLE_MAX_NS has collected
 * or was preempted, so it counts as SAMPLE_MAX_NS. */
#define SAMPLE_EVERY 7
#define SAMPLE_MAX_NS 5000

/*
 * A trace records no reads. The model assumes that the program visits one live object for each one
 * that it allocates. A visit costs MISS_NS, an access to the last-level cache, unless the object
 * lies within NEAR_BYTES of its parent or of the object visited before it.
 */
#define NEAR_BYTES INT64_C(256)
#define MISS_NS 15

/* The most objects that one walk visits. */
#define WALK_OBJECTS 32

uint64_t costs_before_call(struct costs *costs)
{
    if (costs->until_sample--)
        return 0;
    costs->until_sample = SAMPLE_EVERY - 1;

    uint64_t before_ns = clock_ns(CLOCK_MONOTONIC), start_ns = clock_ns(CLOCK_MONOTONIC);
    /* Subtract the time that reading the clock takes. */
    costs->sampled_ns -= (int64_t)min_u64(start_ns - before_ns, SAMPLE_MAX_NS);
    return start_ns;
}

/* An allocation takes the slow path if it does not fit the thread's buffer. */
uint64_t costs_before_allocation(struct costs *costs, struct gca_thread *thread,
                                 const struct gca_type *type, uint64_t bytes)
{
    const struct gca_buffer *buffer = (const void *)((char *)thread + type->buffer_offset);

    return bytes > (uintptr_t)buffer->limit - (uintptr_t)buffer->cursor ? costs_before_call(costs)
                                                                        : 0;
}

/* This repeats the test in the inline barrier of gca_store. */
uint64_t costs_before_store(struct costs *costs, const struct gca_thread *thread,
                            const char *object, const char *value)
{
    uint64_t source = (uintptr_t)object - thread->base;
    uint64_t target = min_u64((uintptr_t)value - thread->base, thread->bytes);

    return thread->target_order[target >> thread->shift] <
                   thread->source_order[source >> thread->shift]
               ? costs_before_call(costs)
               : 0;
}

void costs_after(struct costs *costs, uint64_t start_ns)
{
    if (start_ns)
        costs->sampled_ns += (int64_t)min_u64(clock_ns(CLOCK_MONOTONIC) - start_ns, SAMPLE_MAX_NS);
}

void costs_walk(struct costs *costs, const struct gca_heap *heap, char *start)
{
    struct visit {
        char *object, *parent;
    } stack[2 * WALK_OBJECTS] = {{start, start}};
    char *last = start;

    for (size_t depth = 1, left = WALK_OBJECTS; depth && left; left--) {
        struct visit visit = stack[--depth];
        const struct gca_layout *layout = gca_layout_of(gca_type_of(heap, visit.object));

        costs->visited++;
        costs->scattered += (uint64_t)(visit.object - last + NEAR_BYTES) > 2 * NEAR_BYTES &&
                            (uint64_t)(visit.object - visit.parent + NEAR_BYTES) > 2 * NEAR_BYTES;
        last = visit.object;
        for (size_t i = min_u64(layout->field_count, COUNT_OF(stack) - depth); i--;) {
            stack[depth] = (struct visit){*gca_slot_at(last, layout->fields[i].offset), last};
            depth += stack[depth].object != NULL;
        }
    }
}

uint64_t costs_slow_path_ns(const struct costs *costs)
{
    return costs->sampled_ns > 0 ? (uint64_t)costs->sampled_ns * SAMPLE_EVERY : 0;
}

uint64_t costs_cache_miss_ns(const struct costs *costs, uint64_t allocations)
{
    return sat_scale(allocations * MISS_NS,
                     (double)costs->scattered / (double)max_u64(costs->visited, 1));
}

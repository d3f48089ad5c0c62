/* A sample of the slow paths, and a model of the cache. */
#include "ctl/tune/costs.h"

/* One call in so many is timed. A longer one than this collected, or was held up. */
#define SAMPLE_EVERY 7
#define SAMPLE_MAX_NS 5000

/*
 * A trace has no reads. So the program is taken to visit one live object for each that it
 * allocates, and to wait for the last-level cache unless that lies near the one before.
 */
#define NEAR_BYTES INT64_C(256)
#define MISS_NS 15
#define WALK_OBJECTS 32

uint64_t costs_before_call(struct costs *costs)
{
    if (costs->until_sample--)
        return 0;
    costs->until_sample = SAMPLE_EVERY - 1;

    uint64_t before_ns = clock_ns(CLOCK_MONOTONIC), start_ns = clock_ns(CLOCK_MONOTONIC);
    /* The clock's own time. */
    costs->sampled_ns -= (int64_t)least(start_ns - before_ns, SAMPLE_MAX_NS);
    return start_ns;
}

uint64_t costs_before_allocation(struct costs *costs, struct gca_thread *thread,
                                 const struct gca_type *type, uint64_t bytes)
{
    const struct gca_buffer *buffer = (const void *)((char *)thread + type->buffer_offset);

    return bytes > (uintptr_t)buffer->limit - (uintptr_t)buffer->cursor ? costs_before_call(costs)
                                                                        : 0;
}

uint64_t costs_before_store(struct costs *costs, const struct gca_thread *thread,
                            const char *object, const char *value)
{
    uint64_t source = (uintptr_t)object - thread->base;
    uint64_t target = least((uintptr_t)value - thread->base, thread->bytes);

    return thread->target_order[target >> thread->shift] <
                   thread->source_order[source >> thread->shift]
               ? costs_before_call(costs)
               : 0;
}

void costs_after(struct costs *costs, uint64_t start_ns)
{
    if (start_ns)
        costs->sampled_ns += (int64_t)least(clock_ns(CLOCK_MONOTONIC) - start_ns, SAMPLE_MAX_NS);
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
        for (size_t i = least(layout->field_count, COUNT_OF(stack) - depth); i--;) {
            stack[depth] = (struct visit){*gca_slot_at(last, layout->fields[i].offset), last};
            depth += stack[depth].object != NULL;
        }
    }
}

uint64_t costs_calling_ns(const struct costs *costs)
{
    return costs->sampled_ns > 0 ? (uint64_t)costs->sampled_ns * SAMPLE_EVERY : 0;
}

uint64_t costs_reading_ns(const struct costs *costs, uint64_t allocations)
{
    return scaled(allocations * MISS_NS,
                  (double)costs->scattered / (double)most(costs->visited, 1));
}

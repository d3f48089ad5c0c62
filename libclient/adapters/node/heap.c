/* Samples a heap at each collection and each visit, and steers V8 by the split of its target. */
#include "adapters/node/heap.h"

#include "adapters/node/flags.h"
#include "adapters/node/pretenuring.h"
#include "adapters/node/reporter.h"
#include "adapters/node/split.h"
#include "policy/tuning.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

/* Only glibc has this. */
extern int trim_malloc(size_t kept_bytes) __asm__("malloc_trim") __attribute__((weak));

/* The old space may take all but 1/DIVISOR of the limit. Under a large limit, a leak then ends in
 * V8's own error rather than in the kernel's kill. */
#define LIMIT_RESERVE_DIVISOR 16
/* V8 gives up after a few slow collections that leave the old space four fifths full. We cause no
 * collections from this part on, if we cannot raise the maximum. */
#define NEARLY_FULL 0.75
/* A release collects again if free pages exceed 1/DIVISOR of the live data. Less is ordinary
 * fragmentation. */
#define RELEASE_SLACK_DIVISOR 8

struct heap {
    struct heap_terms terms;
    struct v8_isolate *isolate; /* NULL unless attached */
    pid_t pid;
    bool advised; /* the reporter runs */
    struct reporter reporter;
    struct history history;
    struct flag_vote vote; /* during a collection */
    bool awaits_pause;     /* it has voted for a whole collection in one pause */
    bool marking;          /* V8 has started to mark for its next whole collection */
    struct pretenuring pretenuring;
    struct collection collection; /* the current one, or the next */
    enum remedy remedy;           /* the strongest that was started in this cycle */
    uint64_t remedy_bytes;        /* history_tenured_bytes then */
};

/* A visit that was requested may come after the heap has left, so it finds its heap here. */
static _Thread_local struct heap own;

static _Atomic unsigned heap_count;
static _Atomic bool sizing_stopped;

uint64_t heap_max_old_bytes(struct v8_maxima defaults, uint64_t limit_bytes)
{
    if (limit_bytes == UNLIMITED)
        return defaults.old_bytes;
    return max_u64(defaults.old_bytes, limit_bytes - limit_bytes / LIMIT_RESERVE_DIVISOR);
}

/* Hands the history to the reporter, and returns what to do. A field of 0 is left to V8. */
static struct split consult(struct heap *heap)
{
    const struct history *history = &heap->history;
    struct gca_target target =
        heap->advised ? reporter_exchange(&heap->reporter, history) : (struct gca_target){0};

    /* Without a target to keep to, only undo our own raising of the semi-space's maximum. */
    if (!heap->advised || sizing_stopped) {
        bool at_default = 2 * history->now.semi_bytes > heap->terms.defaults.semi_bytes;

        return (struct split){.semi_growth_factor = heap->terms.may_raise_old && at_default};
    }
    if (heap->terms.by_hand ||
        (!heap->terms.may_raise_old &&
         history->live_bytes > sat_scale(heap->terms.defaults.old_bytes, NEARLY_FULL)))
        return (struct split){0};

    struct split split = split_target(history, &target, heap->terms.max_semi_bytes);
    /* V8 may ignore a request to mark, so it is repeated after each further step. */
    if (split.remedy <= heap->remedy &&
        history_tenured_bytes(history) < heap->remedy_bytes + split_least_step(history))
        split.remedy = REMEDY_NONE;
    return split;
}

static void note_remedy(struct heap *heap, enum remedy remedy)
{
    heap->remedy = remedy;
    heap->remedy_bytes = history_tenured_bytes(&heap->history);
}

/* V8 reads these flags at its next young collection; the trigger also right after one, and when the
 * old space takes a page. A whole collection in one pause is the last resort of a process with one
 * heap, because the flag would affect all. */
static void vote_to_mark(struct heap *heap, const struct split *split)
{
    bool pause = split->needs_pause && heap_count == 1;

    note_remedy(heap, REMEDY_MARK);
    heap->awaits_pause = pause;
    flags_vote(&heap->reporter.marking_vote,
               (unsigned[FLAG_COUNT]){[FLAG_MARKING_TRIGGER] = !pause, [FLAG_WHOLE_ONLY] = pause});
}

static void before_marking(struct v8_isolate *isolate, int type, int flags, void *data)
{
    struct heap *heap = data;

    (void)isolate, (void)type, (void)flags;
    heap->marking = true;
}

static void before_collection(struct v8_isolate *isolate, int type, int flags, void *data)
{
    struct heap *heap = data;
    int saved_errno = errno;

    (void)flags;
    heap->collection.whole = type == V8_WHOLE_COLLECTION;
    heap->marking &= !heap->collection.whole;
    heap->collection.start_ns = clock_ns(CLOCK_MONOTONIC);
    history_sample(&heap->history, reporter_measure(&heap->reporter, isolate));

    struct split split = consult(heap);
    unsigned factor =
        pretenuring_begin(&heap->pretenuring, &heap->history, split.semi_growth_factor);
    heap->awaits_pause = false;
    flags_withdraw(&heap->reporter.marking_vote);
    flags_vote(&heap->vote,
               (unsigned[FLAG_COUNT]){
                   [FLAG_SEMI_SPACE_GROWTH] = factor,
                   [FLAG_HEAP_GROWING] = heap->collection.whole ? split.old_growth_percent : 0,
               });
    errno = saved_errno;
}

static void after_collection(struct v8_isolate *isolate, int type, int flags, void *data)
{
    struct heap *heap = data;
    int saved_errno = errno;

    (void)flags;
    pretenuring_end(&heap->pretenuring);
    heap->collection.end_ns = clock_ns(CLOCK_MONOTONIC);
    history_collected(&heap->history, reporter_measure(&heap->reporter, isolate), heap->collection);
    if (type == V8_WHOLE_COLLECTION) {
        /* After our strongest remedies, another can do nothing until the heap has grown. */
        note_remedy(heap, heap->collection.asked_to_shrink ? REMEDY_COLLECT : REMEDY_NONE);
        heap->collection.asked_to_shrink = false;
    }

    struct split split = consult(heap);
    flags_withdraw(&heap->vote);
    if (split.remedy == REMEDY_MARK && type != V8_WHOLE_COLLECTION)
        vote_to_mark(heap, &split);
    /* The visit withdraws a vote for the trigger, or applies a stronger remedy. */
    if (split.remedy)
        reporter_request_visit(&heap->reporter);
    errno = saved_errno;
}

static void press(struct heap *heap, int level)
{
    heap->collection.asked_to_shrink = true;
    v8.notify_pressure(heap->isolate, level);
}

static void sample(struct heap *heap)
{
    history_sample(&heap->history, reporter_measure(&heap->reporter, heap->isolate));
}

static void finish_release(struct heap *heap)
{
    const struct v8_sizes *now = &heap->history.now;

    /* After a slow collection, V8 leaves the emptied pages for its next one to free. */
    sample(heap);
    if (sat_sub(now->resident_bytes, now->old_bytes + now->young_bytes) >
        max_u64(now->old_bytes / RELEASE_SLACK_DIVISOR, IDLE_HEAP_MIN))
        press(heap, V8_PRESSURE_CRITICAL);
}

static void collect(struct heap *heap, enum gca_action order)
{
    uint64_t wholes_before = heap->history.whole_collections;
    bool was_marking = heap->marking;

    press(heap, V8_PRESSURE_CRITICAL);
    /* An order that came during that collection is served by it. */
    enum gca_action late_order = reporter_take_action(&heap->reporter);
    if (order == GCA_CONTINUE || late_order == GCA_RELEASE)
        order = late_order;
    /* V8 finishes a marking that is under way, which keeps whatever has died since it began. It
     * adds a second collection itself only if the first was quick and left many free pages. */
    if (order != GCA_CONTINUE && was_marking &&
        heap->history.whole_collections == wholes_before + 1)
        press(heap, V8_PRESSURE_CRITICAL);
    if (order == GCA_RELEASE)
        finish_release(heap);
    /* Dead Buffers have gone back to malloc, which may keep their memory. */
    if (trim_malloc)
        trim_malloc(0);
}

static void visit(void *unused)
{
    struct heap *heap = &own;

    (void)unused;
    if (!heap->advised)
        return;
    heap->reporter.visit_pending = false;
    enum gca_action action = reporter_take_action(&heap->reporter);
    if (!heap->awaits_pause)
        flags_withdraw(&heap->reporter.marking_vote);
    sample(heap);

    struct split split = consult(heap);
    enum remedy remedy = split.remedy;
    if (action != GCA_CONTINUE || remedy == REMEDY_COLLECT) {
        collect(heap, action);
        sample(heap);
        consult(heap);
    } else if (remedy == REMEDY_SHRINK) {
        note_remedy(heap, remedy);
        press(heap, V8_PRESSURE_MODERATE);
    } else if (remedy == REMEDY_MARK) {
        vote_to_mark(heap, &split);
    }
}

/* V8 calls this before it gives up, either on a full old space or on slow collections. */
static size_t raise_maximum(void *data, size_t maximum_bytes, size_t initial_bytes)
{
    struct heap *heap = &own;
    uint64_t limit =
        heap->advised ? reporter_exchange(&heap->reporter, &heap->history).limit_bytes : UNLIMITED;
    uint64_t allowed = heap_max_old_bytes(heap->terms.defaults, limit);

    (void)data, (void)initial_bytes;
    if (heap->history.live_bytes >= allowed)
        return maximum_bytes;
    /* Any rise at all makes V8 forgive the slow collections, which our target may have caused. */
    return max_u64(allowed, maximum_bytes + V8_PAGE_BYTES);
}

static void stop_advice(void)
{
    struct heap *heap = &own;

    /* A forked child has no reporting thread to wait for. */
    if (!heap->advised || heap->pid != getpid())
        return;
    heap->advised = false;
    reporter_stop(&heap->reporter);
    gca_unregister(heap->terms.advisor);
}

static void detach(void *data)
{
    struct heap *heap = data;

    stop_advice();
    v8.remove_prologue(heap->isolate, before_marking, heap);
    v8.remove_prologue(heap->isolate, before_collection, heap);
    v8.remove_epilogue(heap->isolate, after_collection, heap);
    heap->isolate = NULL;
    heap_count--;
}

void heap_attach(void *napi_env, const struct heap_terms *terms)
{
    struct heap *heap = &own;
    struct v8_isolate *isolate = v8.current_isolate();

    *heap = (struct heap){.terms = *terms, .isolate = isolate, .pid = getpid()};
    heap_count++;
    history_init(&heap->history, v8_measure(isolate), terms->defaults, clock_ns(CLOCK_MONOTONIC));
    heap->reporter = (struct reporter){.advisor = terms->advisor,
                                       .environment = v8.environment(v8.current_context(isolate)),
                                       .visit = visit,
                                       .by_hand = terms->by_hand,
                                       .history = heap->history};
    heap->advised = heap->reporter.environment && reporter_start(&heap->reporter);
    if (!heap->advised)
        gca_unregister(terms->advisor);

    if (terms->max_semi_bytes > terms->defaults.semi_bytes)
        heap->pretenuring = pretenuring_find(napi_env, terms->max_semi_bytes);
    v8.add_prologue(isolate, before_marking, heap, V8_INCREMENTAL_MARKING);
    v8.add_prologue(isolate, before_collection, heap, V8_YOUNG_COLLECTIONS | V8_WHOLE_COLLECTION);
    v8.add_epilogue(isolate, after_collection, heap, V8_YOUNG_COLLECTIONS | V8_WHOLE_COLLECTION);
    if (terms->may_raise_old)
        v8.add_limit_callback(isolate, raise_maximum, NULL);
    v8.add_cleanup_hook(napi_env, detach, heap);
    /* process.exit runs no cleanup hook of the main thread's. */
    if (gettid() == heap->pid)
        atexit(stop_advice);
}

void heap_stop_sizing(void)
{
    sizing_stopped = true;
    flags_withdraw(&own.reporter.marking_vote);
}

bool heap_is_attached(void)
{
    return own.isolate != NULL;
}

uint64_t heap_shown_size_limit(void)
{
    const struct heap *heap = &own;

    return heap->terms.may_raise_old && !heap->history.stock.failed
               ? v8_size_limit_of(heap->terms.defaults)
               : 0;
}

/* Keeps the slot log's bitmaps, and hands their entries out to tracers. */
#include "collectors/copying/slot_log.h"

#include <string.h>
#include <sys/mman.h>

#define GROUP_BYTES (sizeof(uint64_t) * GCA_MAP_WORDS * GCA_GROUP_FRAMES)

static size_t groups_of(uint32_t frames)
{
    return (frames + (size_t)GCA_GROUP_FRAMES - 1) / GCA_GROUP_FRAMES;
}

static size_t table_bytes(const struct gca_arena *arena)
{
    return groups_of(arena->count) * (GROUP_BYTES + 2);
}

bool gca_log_open(struct gca_slot_log *log, struct gca_heap *heap)
{
    size_t groups = groups_of(heap->arena.count);

    log->heap = heap;
    pthread_mutex_init(&log->lock, NULL);
    for (struct gca_log_table *table = log->tables; table < log->tables + GCA_ENTRY_KINDS;
         table++) {
        if (!(table->words = gca_map_table(table_bytes(&heap->arena))))
            return false;
        table->frames = (uint8_t *)table->words + groups * GROUP_BYTES;
        table->touched = table->frames + groups;
    }
    return true;
}

void gca_log_close(struct gca_slot_log *log)
{
    for (unsigned kind = 0; kind < GCA_ENTRY_KINDS && log->tables[kind].words; kind++)
        munmap(log->tables[kind].words, table_bytes(&log->heap->arena));
    pthread_mutex_destroy(&log->lock);
}

static uint64_t *word_of(const struct gca_slot_log *log, enum gca_entry_kind kind,
                         const void *address)
{
    return &log->tables[kind].words[gca_offset_of(&log->heap->arena, address) / GCA_WORD / 64];
}

static uint8_t bit_in_group(uint32_t frame)
{
    return (uint8_t)(1U << frame % GCA_GROUP_FRAMES);
}

/* Counts first: a trace skips a log with no bytes, and another thread may fork at any moment. */
static void touch_group(struct gca_slot_log *log, uint8_t *touched)
{
    log->heap->budget.remembered_bytes += GROUP_BYTES;
    log->resident_bytes += GROUP_BYTES;
    if (__atomic_exchange_n(touched, 1, __ATOMIC_RELEASE)) {
        log->resident_bytes -= GROUP_BYTES;
        log->heap->budget.remembered_bytes -= GROUP_BYTES;
    }
}

/* Returns whether the frame was not flagged before. */
static inline bool flag_frame(struct gca_slot_log *log, struct gca_log_table *table, uint32_t frame)
{
    uint32_t group = frame / GCA_GROUP_FRAMES;

    if (__atomic_load_n(&table->frames[group], __ATOMIC_SEQ_CST) & bit_in_group(frame))
        return false;
    if (!__atomic_load_n(&table->touched[group], __ATOMIC_ACQUIRE))
        touch_group(log, &table->touched[group]);
    __atomic_fetch_or(&table->frames[group], bit_in_group(frame), __ATOMIC_SEQ_CST);
    return true;
}

/* The frame is flagged first, so that a fork by another thread never finds a stray entry. */
uint64_t gca_log_add(struct gca_slot_log *log, enum gca_entry_kind kind, const void *address,
                     uint64_t bits)
{
    uint64_t *word = word_of(log, kind, address);

    if (!(bits &= ~__atomic_load_n(word, __ATOMIC_RELAXED)))
        return 0;
    flag_frame(log, &log->tables[kind], gca_frame_index(&log->heap->arena, address));
    __atomic_fetch_or(word, bits, __ATOMIC_RELEASE);
    return bits;
}

bool gca_log_has(const struct gca_slot_log *log, enum gca_entry_kind kind, const void *address)
{
    return *word_of(log, kind, address) & gca_log_bit(address);
}

void gca_log_drop_frame(struct gca_slot_log *log, uint32_t frame)
{
    if (!log->resident_bytes)
        return;
    for (struct gca_log_table *table = log->tables; table < log->tables + GCA_ENTRY_KINDS; table++)
        if (table->frames[frame / GCA_GROUP_FRAMES] & bit_in_group(frame)) {
            table->frames[frame / GCA_GROUP_FRAMES] ^= bit_in_group(frame);
            memset(table->words + (size_t)frame * GCA_MAP_WORDS, 0, GROUP_BYTES / GCA_GROUP_FRAMES);
        }
}

/* A position stands for one kind of entry in one group. */
static uint64_t position_of(size_t group, unsigned kind)
{
    return group * GCA_ENTRY_KINDS + kind;
}

void gca_log_begin_trace(struct gca_slot_log *log)
{
    log->next = 0;
    log->end = log->resident_bytes ? position_of(groups_of(log->heap->arena.frontier), 0) : 0;
}

/* Here the frame is flagged last, because a tracer clears the flag before it reads the words. */
void gca_log_add_work(struct gca_slot_log *log, enum gca_entry_kind kind, const void *address,
                      uint64_t bits)
{
    uint32_t frame = gca_frame_index(&log->heap->arena, address);
    uint64_t position = position_of(frame / GCA_GROUP_FRAMES, kind);

    __atomic_fetch_or(word_of(log, kind, address), bits, __ATOMIC_SEQ_CST);
    if (!flag_frame(log, &log->tables[kind], frame))
        return;
    pthread_mutex_lock(&log->lock);
    bool empty = !gca_log_may_have_work(log);
    log->next = empty ? position : min_u64(log->next, position);
    log->end = empty ? position + 1 : max_u64(log->end, position + 1);
    pthread_mutex_unlock(&log->lock);
}

static uint64_t log_range(struct gca_slot_log *log, bool working, enum gca_entry_kind kind,
                          const char *from, const char *to)
{
    uint64_t first = (uintptr_t)from / GCA_WORD, end = ((uintptr_t)to + GCA_WORD - 1) / GCA_WORD;
    uint64_t added = 0;

    for (uint64_t word = first / 64; first < end && word * 64 < end; word++) {
        const char *address = from + (sat_sub(word * 64, first) * GCA_WORD);

        if (working)
            gca_log_add_work(log, kind, address, bits_between(word, first, end));
        else
            added += count_bits(gca_log_add(log, kind, address, bits_between(word, first, end)));
    }
    return added;
}

/* Logs those of a part's fields that overlap [from, to). */
static uint64_t log_part(struct gca_slot_log *log, bool working, const char *part,
                         const struct gca_field *fields, size_t count, const char *from,
                         const char *to)
{
    uint64_t added = 0;

    for (const struct gca_field *field = fields; field < fields + count; field++)
        if (part + field->offset + GCA_WORD > from && part + field->offset < to)
            added += log_range(log, working, gca_kind_of_field(field), part + field->offset,
                               part + field->offset + GCA_WORD);
    return added;
}

uint64_t gca_log_fields(struct gca_slot_log *log, bool working, char *object, const char *from,
                        const char *to)
{
    uint64_t header = __atomic_load_n(gca_header(object), __ATOMIC_RELAXED);
    const struct gca_layout *layout = gca_layout_in(log->heap->types.layouts, header);
    const struct gca_field *element_fields = layout->fields + layout->field_count;
    uint64_t stride = layout->type.element_bytes, count = layout->element_field_count;
    uint64_t added = log_part(log, working, object, layout->fields, layout->field_count, from, to);
    const char *first = gca_elements(object, layout), *end = first + (header >> 32) * stride;

    from = from > first ? from : first;
    to = to < end ? to : end;
    if (!count || from >= to)
        return added;
    if (layout->has_uniform_elements)
        return added + log_range(log, working, gca_kind_of_field(element_fields), from, to);
    for (const char *element = from - (uint64_t)(from - first) % stride; element < to;
         element += stride)
        added += log_part(log, working, element, element_fields, count, from, to);
    return added;
}

bool gca_log_take(struct gca_slot_log *log, struct gca_log_group *group)
{
    if (!gca_log_may_have_work(log))
        return false;
    pthread_mutex_lock(&log->lock);
    uint64_t position = log->next, end = log->end;
    for (group->frames = 0; position < end && !group->frames; position++) {
        uint8_t *frames =
            &log->tables[position % GCA_ENTRY_KINDS].frames[position / GCA_ENTRY_KINDS];

        if (__atomic_load_n(frames, __ATOMIC_RELAXED))
            *group =
                (struct gca_log_group){(enum gca_entry_kind)(position % GCA_ENTRY_KINDS),
                                       (uint32_t)(position / GCA_ENTRY_KINDS * GCA_GROUP_FRAMES),
                                       __atomic_exchange_n(frames, 0, __ATOMIC_SEQ_CST)};
    }
    log->next = position;
    pthread_mutex_unlock(&log->lock);
    return group->frames;
}

void gca_log_release(struct gca_slot_log *log)
{
    size_t groups = groups_of(log->heap->arena.frontier);

    if (!log->resident_bytes)
        return;
    for (struct gca_log_table *table = log->tables; table < log->tables + GCA_ENTRY_KINDS; table++)
        if (memchr(table->touched, 1, groups)) {
            madvise(table->words, groups * GROUP_BYTES, MADV_DONTNEED);
            memset(table->touched, 0, groups);
        }
    log->heap->budget.remembered_bytes -= log->resident_bytes;
    log->resident_bytes = 0;
}

/* Numbers the recorded objects. Numbers start at 1, and are reused after their object's death. */
#pragma once

#include "heap/arena.h"
#include "recording/vector.h"

/* A non-moving collector's cells are at least this large. */
#define GCA_OBJECT_SPACING (2 * GCA_WORD)

struct gca_recorded {
    char *address;      /* NULL if the number is free */
    uint32_t timestamp; /* when it was allocated or last lost a pointer, by gca_events_time */
    uint32_t next;      /* in the free list, or in one of Merlin's lists */
    uint32_t holds;     /* its pins and finalizers */
    uint32_t hold_slot; /* its index in GCA_SET_HELD, while `holds` is not 0 */
};

struct gca_objects {
    struct gca_output *output;
    const struct gca_arena *arena;
    struct gca_vector table; /* struct gca_recorded by number; entry 0 is a harmless dummy */
    uint32_t *numbers;       /* by arena offset / GCA_OBJECT_SPACING; entries may be stale */
    uint32_t first_free;
};

void gca_objects_open(struct gca_objects *objects, struct gca_output *output,
                      const struct gca_arena *arena);
void gca_objects_close(struct gca_objects *objects);

/* Gives a new object a number. Returns 0 if there is no memory. */
uint32_t gca_objects_add(struct gca_objects *objects, char *object);

static inline struct gca_recorded *gca_recorded(const struct gca_objects *objects, uint32_t number)
{
    return &GCA_ITEMS(struct gca_recorded, objects->table)[number];
}

/* 0 for anything but a recorded object. */
static inline uint32_t gca_number_of(const struct gca_objects *objects, const char *value)
{
    if (!gca_arena_holds(objects->arena, value))
        return 0;
    uint32_t number = objects->numbers[gca_offset_of(objects->arena, value) / GCA_OBJECT_SPACING];
    return gca_recorded(objects, number)->address == value ? number : 0;
}

/* Keeps the tables from addresses to numbers, and back. */
#include "recording/objects.h"

#include <stdlib.h>
#include <sys/mman.h>

static size_t numbers_bytes(const struct gca_arena *arena)
{
    return arena->bytes / GCA_OBJECT_SPACING * sizeof(uint32_t);
}

void gca_objects_open(struct gca_objects *objects, struct gca_output *output,
                      const struct gca_arena *arena)
{
    *objects = (struct gca_objects){output, arena};
    if (!(objects->numbers = gca_map_table(numbers_bytes(arena))))
        gca_output_fail(output, "out of memory");
    gca_vector_extend(output, &objects->table, 1, sizeof(struct gca_recorded));
}

void gca_objects_close(struct gca_objects *objects)
{
    if (objects->numbers)
        munmap(objects->numbers, numbers_bytes(objects->arena));
    free(objects->table.items);
}

uint32_t gca_objects_add(struct gca_objects *objects, char *object)
{
    uint32_t number = objects->first_free;

    if (number)
        objects->first_free = gca_recorded(objects, number)->next;
    else if (gca_vector_extend(objects->output, &objects->table, objects->table.count + 1,
                               sizeof(struct gca_recorded)))
        number = (uint32_t)objects->table.count - 1;
    if (number) {
        gca_recorded(objects, number)->address = object;
        objects->numbers[gca_offset_of(objects->arena, object) / GCA_OBJECT_SPACING] = number;
    }
    return number;
}

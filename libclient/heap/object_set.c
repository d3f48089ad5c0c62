/* Makes a frame's bitmap when the first of its objects joins the set. */
#include "heap/object_set.h"

#include "heap/bits.h"
#include "system/error.h"

#include <errno.h>
#include <stdlib.h>

static uint32_t word_of(const char *object)
{
    return (uint32_t)((uintptr_t)object % GCA_FRAME / GCA_WORD);
}

int gca_object_set_add(struct gca_object_set *set, const char *object)
{
    if (gca_object_set_has(set, object))
        return 0;
    if (!set->maps && !(set->maps = calloc(set->arena->frontier, sizeof(*set->maps))))
        return gca_fail(-ENOMEM, "out of memory");
    set->frames = set->arena->frontier;

    uint64_t **map = &set->maps[gca_frame_index(set->arena, object)];
    if (!*map && !(*map = calloc(GCA_FRAME_WORDS / 64, sizeof(**map))))
        return gca_fail(-ENOMEM, "out of memory");
    flip_bit(*map, word_of(object));
    return 1;
}

bool gca_object_set_has(const struct gca_object_set *set, const char *object)
{
    uint32_t frame = gca_frame_index(set->arena, object);

    return gca_object_set_has_any_in(set, frame) && bit_of(set->maps[frame], word_of(object));
}

char *gca_object_set_next(const struct gca_object_set *set, const char *previous)
{
    uint32_t frame = previous ? gca_frame_index(set->arena, previous) : 0;

    for (uint32_t word = previous ? word_of(previous) + 1 : 0; frame < set->frames;
         frame++, word = 0)
        if (set->maps[frame] &&
            (word = find_bit(set->maps[frame], true, word, GCA_FRAME_WORDS)) < GCA_FRAME_WORDS)
            return gca_frame_start(set->arena, frame) + word * GCA_WORD;
    return NULL;
}

void gca_object_set_close(struct gca_object_set *set)
{
    for (uint32_t frame = 0; frame < set->frames; frame++)
        free(set->maps[frame]);
    free(set->maps);
}

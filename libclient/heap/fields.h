/* Finds an object's listed fields, for the code that is not on a collection's hot path. */
#pragma once

#include "heap/object.h"

typedef void gca_field_visitor(void *data, const struct gca_field *field, gca_slot *slot);

/* Visits the fields that overlap [start, start + bytes), in address order. Any range is safe. */
void gca_visit_fields(const struct gca_layout *layout, char *object, const char *start,
                      uint64_t bytes, gca_field_visitor *visitor, void *data);

/* What `word` points to when it is in `field`: the word itself, unless the field is tagged. */
static inline char *gca_field_target(const struct gca_tagging *tagging,
                                     const struct gca_field *field, char *word)
{
    return field->flags & GCA_TAGGED ? gca_untag(tagging, word) : word;
}

/* Likewise for the field at `slot`, which it looks up only if the type has tagged fields. */
char *gca_slot_target(const struct gca_tagging *tagging, const struct gca_layout *layout,
                      const char *object, const gca_slot *slot, char *word);

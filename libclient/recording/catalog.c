/* Writes the events that define sites, types and modules. */
#include "recording/catalog.h"

#include <search.h>
#include <stdlib.h>

struct known_site {
    struct gca_call_chain chain;
    uint64_t type, placement;
    uint32_t number; /* last, because the key is everything before it */
};

static void put_fields(struct gca_catalog *catalog, const struct gca_field *fields, size_t count)
{
    gca_put(catalog->events, count);
    for (size_t i = 0; i < count; i++) {
        gca_put(catalog->events, fields[i].offset / GCA_WORD);
        gca_put_text(catalog->events, fields[i].targets);
    }
}

static uint32_t number_type(struct gca_catalog *catalog, const struct gca_layout *layout)
{
    uint32_t heap_number = gca_type_number(layout->type.header);

    if (!gca_vector_extend(catalog->events->output, &catalog->type_numbers, heap_number + 1,
                           sizeof(uint32_t)))
        return 0;
    uint32_t *number = &GCA_ITEMS(uint32_t, catalog->type_numbers)[heap_number];
    if (!*number) {
        *number = ++catalog->type_count;
        gca_put(catalog->events, GCA_EVENT_TYPE);
        gca_put_text(catalog->events, layout->name);
        gca_put(catalog->events, layout->type.bytes - GCA_WORD);
        gca_put(catalog->events, layout->type.element_bytes);
        put_fields(catalog, layout->fields, layout->field_count);
        put_fields(catalog, layout->fields + layout->field_count, layout->element_field_count);
    }
    return *number - 1;
}

static size_t number_module(struct gca_catalog *catalog, const struct gca_module *module)
{
    struct gca_vector *modules = &catalog->modules;
    size_t number = 0;

    while (number < modules->count && GCA_ITEMS(uint64_t, *modules)[number] != module->identity)
        number++;
    if (number == modules->count &&
        gca_vector_extend(catalog->events->output, modules, number + 1, sizeof(uint64_t))) {
        GCA_ITEMS(uint64_t, *modules)[number] = module->identity;
        gca_put(catalog->events, GCA_EVENT_MODULE);
        gca_put(catalog->events, module->identity);
        gca_put_text(catalog->events, module->name);
    }
    return number;
}

static int by_site(const void *a, const void *b)
{
    return memcmp(a, b, offsetof(struct known_site, number));
}

uint32_t gca_catalog_number_site(void *context, const struct gca_site_description *description)
{
    struct gca_catalog *catalog = context;
    struct known_site *site = malloc(sizeof(*site)), **known = NULL;
    size_t modules[GCA_SITE_DEPTH], depth = 0;

    if (site) {
        *site = (struct known_site){description->chain, number_type(catalog, description->layout),
                                    description->placement, catalog->site_count};
        known = tsearch(site, &catalog->sites, by_site);
    }
    if (!known || *known != site) {
        if (!known)
            gca_output_fail(catalog->events->output, "out of memory");
        free(site);
        return known ? (*known)->number : 0;
    }
    for (; depth < GCA_SITE_DEPTH && site->chain.places[depth].module; depth++)
        modules[depth] = number_module(catalog, &description->modules[depth]);
    gca_put(catalog->events, GCA_EVENT_SITE);
    gca_put(catalog->events, site->type);
    gca_put(catalog->events, site->placement);
    gca_put(catalog->events, depth);
    for (size_t i = 0; i < depth; i++) {
        gca_put(catalog->events, modules[i]);
        gca_put(catalog->events, site->chain.places[i].offset);
    }
    return catalog->site_count++;
}

void gca_catalog_close(struct gca_catalog *catalog)
{
    free(catalog->type_numbers.items);
    free(catalog->modules.items);
    tdestroy(catalog->sites, free);
}

/* Learns which allocation sites make long-lived objects, and which types have sites of both sorts.
 */
#include "collectors/marksweep/predictor.h"

/* A site's prediction needs this many samples. The counts are halved at twice as many, so that it
 * follows a site whose behaviour changes. */
#define SITE_SAMPLES_MIN 8
/* The same for a context, whose shares must be known more closely. */
#define CONTEXT_SAMPLES_MIN 64

/* As in the paper, a site is long-lived if more than this many quarters of its samples survive. It
 * is short-lived if as many die. */
#define CLEAR_QUARTERS 3

/*
 * A context becomes mixed once long-lived and short-lived sites each make 1/MIXED_DIVISOR of its
 * objects. Survivors that lie so close together leave holes of a few cells, and each hole costs a
 * call of the slow path anyway. It stays mixed down to 1/UNMIXED_DIVISOR, to outlast noise.
 */
#define MIXED_DIVISOR 5
#define UNMIXED_DIVISOR 8

uint32_t gca_predictor_choose(struct gca_predictor *predictor, const struct gca_block *block,
                              uint32_t run_cells)
{
    predictor->random = predictor->random * GCA_PREDICTOR_HASH + 1;
    uint32_t index = (uint32_t)((predictor->random >> 32) * block->cells >> 32);

    /* A partly full block is sampled less often, so that every object has the same chance. */
    return index < block->allocated_cells ? run_cells : index % run_cells;
}

void gca_predictor_sample(struct gca_predictor *predictor, struct gca_origin origin, char *cell)
{
    if (predictor->sample_count < GCA_PREDICTOR_SAMPLES)
        predictor->samples[predictor->sample_count++] = (struct gca_predictor_sample){cell, origin};
}

static bool is_clear(const struct gca_predictor_site *site, int count)
{
    return site->sampled >= SITE_SAMPLES_MIN && 4 * count > CLEAR_QUARTERS * site->sampled;
}

static void update_site(struct gca_predictor_site *site, bool survived)
{
    if (site->sampled == 2 * SITE_SAMPLES_MIN) {
        site->sampled /= 2;
        site->survived /= 2;
    }
    site->sampled++;
    site->survived = (uint8_t)(site->survived + survived);
    site->long_lived = is_clear(site, site->survived);
}

static void update_context(struct gca_predictor_context *context,
                           const struct gca_predictor_site *site)
{
    if (context->sampled == 2 * CONTEXT_SAMPLES_MIN) {
        context->sampled /= 2;
        context->from_long_lived /= 2;
        context->from_short_lived /= 2;
    }
    context->sampled++;
    if (site->long_lived)
        context->from_long_lived++;
    else if (is_clear(site, site->sampled - site->survived))
        context->from_short_lived++;

    uint64_t fewer = min_u64(context->from_long_lived, context->from_short_lived);
    context->mixed = context->sampled >= CONTEXT_SAMPLES_MIN &&
                     fewer * (context->mixed ? UNMIXED_DIVISOR : MIXED_DIVISOR) >= context->sampled;
}

void gca_predictor_update(struct gca_predictor *predictor, const struct gca_block_table *table)
{
    for (unsigned i = 0; i < predictor->sample_count; i++) {
        const struct gca_predictor_sample *sample = &predictor->samples[i];
        struct gca_predictor_site *site = &predictor->sites[sample->origin.site];

        update_site(site, !gca_is_unmarked(table, sample->cell));
        update_context(&predictor->contexts[sample->origin.context], site);
    }
    predictor->sample_count = 0;
}

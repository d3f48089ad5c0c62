/* Learns which allocation sites make long-lived objects. */
#include "collectors/marksweep/predictor.h"

/* A prediction needs this many samples. The counts are halved at twice as many, so that it follows
 * a site whose behaviour changes. */
#define SAMPLES_MIN 8

/* As in the paper, a site is long-lived if more than this many quarters of its samples survive. */
#define SURVIVING_QUARTERS 3

void gca_predictor_sample(struct gca_predictor *predictor, uint32_t site, char *cell)
{
    if (predictor->sample_count < GCA_PREDICTOR_SAMPLES)
        predictor->samples[predictor->sample_count++] = (struct gca_predictor_sample){cell, site};
}

void gca_predictor_update(struct gca_predictor *predictor, const struct gca_block_table *table)
{
    while (predictor->sample_count) {
        const struct gca_predictor_sample *sample = &predictor->samples[--predictor->sample_count];
        struct gca_predictor_site *site = &predictor->sites[sample->site];

        if (site->sampled == 2 * SAMPLES_MIN) {
            site->sampled /= 2;
            site->survived /= 2;
        }
        site->sampled++;
        site->survived = (uint8_t)(site->survived + !gca_is_unmarked(table, sample->cell));
        site->long_lived =
            site->sampled >= SAMPLES_MIN && 4 * site->survived > SURVIVING_QUARTERS * site->sampled;
    }
}

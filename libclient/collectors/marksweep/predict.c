/* Lifetime prediction by allocation site: watches the first object of each frame that is claimed.
 */
#include "collectors/marksweep/state.h"

/* A verdict needs this many objects, and the counts are halved at twice as many. */
#define EVIDENCE 8

void gca_prediction_track(struct gca_prediction *prediction, uint32_t site, char *cell)
{
    if (prediction->sampled < GCA_SAMPLES)
        prediction->samples[prediction->sampled++] = (struct gca_sample){cell, site};
}

void gca_prediction_learn(struct gca_marksweep *gc)
{
    struct gca_prediction *prediction = &gc->prediction;

    for (; prediction->sampled; prediction->sampled--) {
        const struct gca_sample *sample = &prediction->samples[prediction->sampled - 1];
        struct gca_site *site = &prediction->sites[sample->site];

        if (site->tracked == 2 * EVIDENCE) {
            site->tracked /= 2;
            site->survived /= 2;
        }
        site->tracked++;
        site->survived = (uint8_t)(site->survived + !gca_is_unmarked(gc, sample->cell));
        site->lasting = site->tracked >= EVIDENCE && 4 * site->survived > 3 * site->tracked;
    }
}

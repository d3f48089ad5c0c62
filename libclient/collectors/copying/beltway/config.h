/* The configurations of Beltway (Blackburn, Jones, McKinley and Moss, section 3). */
#pragma once

#include "system/base.h"

#define GCA_BELTS_MAX 3

#define GCA_BELTWAY_OPTIONS                                                                        \
    "remset=SLOTS, workers=auto or 1 to 8, and with a nursery also nursery=auto or SIZE and "      \
    "time-to-die=SIZE, of 64K or more; for appel, in-place[=no]"

struct gca_beltway_config {
    unsigned belts;
    unsigned percent[GCA_BELTS_MAX]; /* each belt's increment size, as a share of usable memory */
    bool flips;                      /* older-first: the two belts swap when the first is empty */
    bool nursery;       /* the first belt is one increment, collected when it is full */
    bool fixed_nursery; /* and the heap counts as full once a whole nursery no longer fits */
    bool in_place;      /* the old increment is marked, and evacuated only to defragment it */
    bool auto_nursery;  /* its size follows its survival, whatever nursery_bytes is */
    unsigned workers;   /* as in struct gca_workers, or 0 for one */

    /* The collection triggers of section 3.3.3; 0 is off. */
    uint64_t nursery_bytes;
    uint64_t remset_slots;
    uint64_t time_to_die_bytes;
};

/* Both fill in a struct gca_beltway_config, and return false for text that is not valid. */
bool gca_beltway_read_name(const char *name, void *config);
bool gca_beltway_read_option(const char *key, const char *value, void *config);

/* Parses and formats the sizes, percentages and names that people type and read. */
#pragma once

#include "system/base.h"

#define GCA_SIZE_FORMS "bytes, or a number with K, M, G or T, such as 512M, 512 MiB or 1.5G"

/* Units are powers of 1024, as in systemd, in any letter case. -EINVAL or -ERANGE. */
int gca_size_parse(const char *text, uint64_t *bytes);

/* Digits and nothing else. -EINVAL. */
int gca_count_parse(const char *text, uint64_t *count);

/* "yes", "no", or NULL for an option with no value, which is yes. False for anything else. */
bool gca_switch_parse(const char *text, bool *on);

/* "10%" or "2.5 %", up to 100, in hundredths of a percent. -EINVAL or -ERANGE. */
int gca_percent_parse(const char *text, uint64_t *hundredths);

#define GCA_AMOUNT_FORMS "a percentage such as 10%, or " GCA_SIZE_FORMS

/* A size in bytes, or a percentage of a limit. */
struct gca_amount {
    enum {
        GCA_AMOUNT_UNSET,
        GCA_AMOUNT_BYTES,
        GCA_AMOUNT_HUNDREDTHS
    } kind;
    uint64_t value;
};

/* -EINVAL for what is neither a size nor a percentage. */
int gca_amount_parse(const char *text, struct gca_amount *amount);

/* The amount in bytes under this limit, or `fallback` if it is unset. */
uint64_t gca_amount_bytes(struct gca_amount amount, uint64_t limit_bytes, uint64_t fallback);

struct gca_size_text {
    char text[16];
};

/* Such as "1.5 MiB", whatever the locale. */
struct gca_size_text gca_size_format(uint64_t bytes);
#define SIZE_TEXT(bytes) (gca_size_format(bytes).text)

/*
 * Copies at most `length` bytes of untrusted text, up to its NUL, as valid UTF-8 that cannot
 * control a terminal or forge a log line. Control characters, direction marks and invalid bytes
 * become '?'.
 */
void gca_text_clean(char *out, size_t size, const char *text, size_t length);

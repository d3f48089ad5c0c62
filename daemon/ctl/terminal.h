/* Colour, and text in columns. */
#pragma once

#include "system/base.h"

enum style {
    PLAIN,
    BOLD,
    DIM,
    GREEN,
    YELLOW,
    RED,
    INVERSE
};

/* The escape sequence, or "" unless standard output is a terminal that wants colour. */
const char *style(enum style style);

/* How many columns UTF-8 text takes. */
int text_columns(const char *text);

/* Prints text cut to `columns`, with '~' marking a cut; with `pad`, also filled up to them. */
void print_fitted(const char *text, int columns, bool pad);

#define AGE_TEXT_MAX 24

/* Formats a duration in the largest unit of which it has at least two, such as "3 s" or "2 h". */
const char *age_text(uint64_t ns, char text[AGE_TEXT_MAX]);

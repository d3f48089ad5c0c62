/* Splits a configuration file into clean lines, whichever editor or system it was saved on. */
#pragma once

#include "system/base.h"

#define CONFIG_LINE_MAX 4096

struct config_text {
    const char *rest;
    size_t bytes;
    int line; /* the number of the line last returned */
};

/* Reads a whole file into memory that the caller frees. -EFBIG past `bytes_max`. */
int config_text_read(const char *file, size_t bytes_max, char **text, size_t *bytes);

void config_text_init(struct config_text *text, const char *contents, size_t bytes);

/*
 * Stores the next line, without its comment and outer blanks. Returns false at the end of the text,
 * or after setting *problem. Accepts a UTF-8 byte-order mark, any line ending, and no-break spaces.
 */
bool config_text_next(struct config_text *text, char *line, size_t size, const char **problem);

/* Trims blanks and one pair of quotes, in place. */
char *config_text_unquote(char *text);

/* Reads the kernel's text files line by line. It runs inside allocators, so it never allocates. */
#pragma once

#include "system/base.h"

#include <errno.h>

/* The longest line that is returned. Longer ones, such as overlay mounts, are skipped. */
#define GCA_LINE_MAX 4096

struct gca_lines {
    int fd;           /* -1 when the source is `text` */
    const char *text; /* what is left of an in-memory source */
    size_t text_bytes;
    size_t start, end; /* the unread part of `buffer` */
    char buffer[GCA_LINE_MAX + 1];
};

/* Whether the reader ran out of descriptors or memory, so that a later attempt may succeed. */
static inline bool gca_is_shortage(int error)
{
    return error == -EMFILE || error == -ENFILE || error == -ENOMEM;
}

/* Opens DIRECTORY/NAME. Returns 0 or -errno. */
int gca_lines_open(struct gca_lines *lines, const char *directory, const char *name);
void gca_lines_from_text(struct gca_lines *lines, const char *text, size_t bytes);
void gca_lines_close(struct gca_lines *lines);

/* The next line without its ending, valid until the next call; NULL at the end or on an error. */
char *gca_lines_next(struct gca_lines *lines);

/* A line of the form "KEY VALUE", "KEY: VALUE" or "KEY: VALUE kB", the last converted to bytes. */
struct gca_key {
    const char *key;
    uint64_t *value; /* untouched when the key is absent or its value malformed */
};

void gca_lines_scan(struct gca_lines *lines, const struct gca_key *fields, size_t count);
int gca_scan_file(const char *directory, const char *name, const struct gca_key *fields,
                  size_t count);

/* Parses decimal digits. Returns what follows them, or NULL if there are none or too many. */
const char *gca_parse_digits(const char *text, uint64_t *value);

/* Reads a file that holds one number; "max" and "-1" give UNLIMITED. -EINVAL for anything else. */
int gca_lines_number(struct gca_lines *lines, uint64_t *value);
int gca_read_number(const char *directory, const char *name, uint64_t *value);

/* Line-by-line reading of /proc and cgroup files. */
#include "system/lines.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <unistd.h>

int gca_lines_open(struct gca_lines *lines, const char *directory, const char *name)
{
    size_t directory_bytes = strlen(directory);
    size_t name_bytes = strlen(name);

    gca_lines_from_text(lines, "", 0);
    if (directory_bytes + 1 + name_bytes >= sizeof(lines->buffer))
        return -ENAMETOOLONG;
    /* The path is built in the line buffer, because the caller may be on a small stack. */
    char *end = mempcpy(lines->buffer, directory, directory_bytes);
    *end++ = '/';
    memcpy(end, name, name_bytes + 1);
    lines->fd = open(lines->buffer, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
    return lines->fd < 0 ? -errno : 0;
}

void gca_lines_from_text(struct gca_lines *lines, const char *text, size_t bytes)
{
    lines->fd = -1;
    lines->text = text;
    lines->text_bytes = bytes;
    lines->start = lines->end = 0;
}

void gca_lines_close(struct gca_lines *lines)
{
    if (lines->fd >= 0)
        close(lines->fd);
    lines->fd = -1;
}

static bool refill(struct gca_lines *lines)
{
    size_t room = GCA_LINE_MAX - lines->end;
    ssize_t got;

    if (lines->fd < 0) {
        got = (ssize_t)min_u64(room, lines->text_bytes);
        memcpy(lines->buffer + lines->end, lines->text, (size_t)got);
        lines->text += got;
        lines->text_bytes -= (size_t)got;
    } else {
        do
            got = read(lines->fd, lines->buffer + lines->end, room);
        while (got < 0 && errno == EINTR);
    }
    if (got <= 0)
        return false;
    lines->end += (size_t)got;
    return true;
}

char *gca_lines_next(struct gca_lines *lines)
{
    bool too_long = false;

    for (;;) {
        char *line = lines->buffer + lines->start;
        size_t unread = lines->end - lines->start;
        char *newline = unread ? memchr(line, '\n', unread) : NULL;

        if (newline) {
            lines->start += (size_t)(newline - line) + 1;
            if (too_long) {
                too_long = false;
                continue;
            }
            *newline = '\0';
            return line;
        }
        if (unread == GCA_LINE_MAX) {
            too_long = true;
            unread = 0;
        }
        memmove(lines->buffer, line, unread);
        lines->start = 0;
        lines->end = unread;
        if (!refill(lines)) {
            lines->buffer[unread] = '\0';
            lines->end = 0;
            return unread && !too_long ? lines->buffer : NULL;
        }
    }
}

const char *gca_parse_digits(const char *text, uint64_t *value)
{
    uint64_t sum = 0;
    const char *digit = text;

    for (; *digit >= '0' && *digit <= '9'; digit++)
        if (__builtin_mul_overflow(sum, 10, &sum) ||
            __builtin_add_overflow(sum, *digit - '0', &sum))
            return NULL;
    if (digit == text)
        return NULL;
    *value = sum;
    return digit;
}

static const char *skip_blanks(const char *text)
{
    return text + strspn(text, " \t\r");
}

static void scan_value(const char *text, uint64_t *result)
{
    uint64_t value;
    const char *rest = gca_parse_digits(skip_blanks(text), &value);

    if (!rest || (*rest && rest == skip_blanks(rest)))
        return;
    if (strncmp(skip_blanks(rest), "kB", 2) == 0 && __builtin_mul_overflow(value, KIB, &value))
        return;
    *result = value;
}

void gca_lines_scan(struct gca_lines *lines, const struct gca_key *fields, size_t count)
{
    for (char *line; (line = gca_lines_next(lines));) {
        char *separator = line + strcspn(line, ": \t");

        if (!*separator)
            continue;
        *separator = '\0';
        for (size_t i = 0; i < count; i++)
            if (line[0] == fields[i].key[0] && strcmp(line, fields[i].key) == 0)
                scan_value(separator + 1, fields[i].value);
    }
}

int gca_scan_file(const char *directory, const char *name, const struct gca_key *fields,
                  size_t count)
{
    CLEANUP(gca_lines_close) struct gca_lines lines;
    int error = gca_lines_open(&lines, directory, name);

    if (!error)
        gca_lines_scan(&lines, fields, count);
    return error;
}

int gca_lines_number(struct gca_lines *lines, uint64_t *value)
{
    const char *line = gca_lines_next(lines);
    const char *rest;
    uint64_t number = UNLIMITED;

    if (!line)
        return -EINVAL;
    if (strncmp(line, "max", 3) == 0)
        rest = line + 3;
    else if (strncmp(line, "-1", 2) == 0)
        rest = line + 2;
    else
        rest = gca_parse_digits(line, &number);
    if (!rest || *skip_blanks(rest))
        return -EINVAL;
    *value = number;
    return 0;
}

int gca_read_number(const char *directory, const char *name, uint64_t *value)
{
    CLEANUP(gca_lines_close) struct gca_lines lines;
    int error = gca_lines_open(&lines, directory, name);

    return error ? error : gca_lines_number(&lines, value);
}

/* Reads a configuration file, and deals with its encoding, line endings and comments. */
#include "core/config_text.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define BYTE_ORDER_MARK "\xef\xbb\xbf"
#define NO_BREAK_SPACE "\xc2\xa0"
#define NARROW_NO_BREAK_SPACE "\xe2\x80\xaf"

/* inih wants room for "\r\n" and a NUL after the longest line. */
#define LINE_END_BYTES 3

int config_text_read(const char *file, size_t bytes_max, char **result, size_t *bytes)
{
    /* Opening a FIFO must not wait for a writer, but a pipe that has one is read to its end. */
    int fd = open(file, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);

    if (fd < 0)
        return -errno;
    fcntl(fd, F_SETFL, 0);

    char *text = malloc(bytes_max + 1);
    size_t length = 0;
    int error = text ? 0 : -ENOMEM;
    for (ssize_t got = 1; !error && got;) {
        got = read(fd, text + length, bytes_max + 1 - length);
        if (got < 0)
            error = errno == EINTR ? 0 : -errno;
        else if ((length += (size_t)got) > bytes_max)
            error = -EFBIG;
    }
    close(fd);
    if (error) {
        free(text);
        return error;
    }
    *result = text;
    *bytes = length;
    return 0;
}

static bool skip_prefix(struct config_text *text, const char *prefix)
{
    size_t length = strlen(prefix);

    if (text->bytes < length || memcmp(text->rest, prefix, length) != 0)
        return false;
    text->rest += length;
    text->bytes -= length;
    return true;
}

void config_text_init(struct config_text *text, const char *contents, size_t bytes)
{
    *text = (struct config_text){contents, bytes, 0};
}

static char *trim(char *text)
{
    text += strspn(text, " \t");
    size_t length = strlen(text);
    while (length && (text[length - 1] == ' ' || text[length - 1] == '\t'))
        length--;
    text[length] = '\0';
    return text;
}

char *config_text_unquote(char *text)
{
    text = trim(text);
    size_t length = strlen(text);
    if (length < 2 || (text[0] != '"' && text[0] != '\'') || text[length - 1] != text[0])
        return text;
    text[length - 1] = '\0';
    return text + 1;
}

bool config_text_next(struct config_text *text, char *line, size_t size, const char **problem)
{
    size_t length = 0;
    bool in_comment = false;

    if (text->bytes == 0)
        return false;
    text->line++;
    /* Any line may start with a byte-order mark, since people join files with cat. */
    skip_prefix(text, BYTE_ORDER_MARK);
    while (text->bytes && !skip_prefix(text, "\r\n") && !skip_prefix(text, "\n") &&
           !skip_prefix(text, "\r")) {
        char next = ' ';

        if (!skip_prefix(text, NO_BREAK_SPACE) && !skip_prefix(text, NARROW_NO_BREAK_SPACE)) {
            next = *text->rest++;
            text->bytes--;
        }
        if (next == '\0') {
            *problem = "the file is UTF-16 or binary; save it as UTF-8";
            return false;
        }
        in_comment |= (next == '#' || next == ';') &&
                      (length == 0 || line[length - 1] == ' ' || line[length - 1] == '\t');
        if (in_comment)
            continue;
        if (length + LINE_END_BYTES >= size) {
            *problem = "the line is too long";
            return false;
        }
        line[length++] = next;
    }
    line[length] = '\0';
    const char *trimmed = trim(line);
    memmove(line, trimmed, strlen(trimmed) + 1);
    return true;
}

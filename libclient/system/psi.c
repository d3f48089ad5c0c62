/* Reads PSI files and sets triggers on them. */
#include "system/psi.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

static bool parse_stall(const char *line, uint64_t *hundredths, uint64_t *total_us)
{
    const char *average = strstr(line, " avg10=");
    const char *total = strstr(line, " total=");
    uint64_t whole, fraction;

    if (!average || !total || !gca_parse_digits(total + strlen(" total="), total_us))
        return false;
    const char *point = gca_parse_digits(average + strlen(" avg10="), &whole);
    if (!point || *point != '.' || whole > 100 ||
        gca_parse_digits(point + 1, &fraction) != point + 3)
        return false;
    *hundredths = whole * 100 + fraction;
    return true;
}

int gca_psi_parse(struct gca_lines *lines, struct gca_psi *psi)
{
    struct gca_psi found = {0};
    uint64_t full_total_us;
    bool complete = false;

    for (const char *line; (line = gca_lines_next(lines));) {
        if (strncmp(line, "some ", 5) == 0)
            complete = parse_stall(line, &found.some_hundredths, &found.some_total_us);
        else if (strncmp(line, "full ", 5) == 0)
            parse_stall(line, &found.full_hundredths, &full_total_us);
    }
    if (!complete)
        return -ENODATA;
    *psi = found;
    return 0;
}

int gca_psi_read(const char *directory, const char *name, struct gca_psi *psi)
{
    CLEANUP(gca_lines_close) struct gca_lines lines;
    int error = gca_lines_open(&lines, directory, name);

    return error ? error : gca_psi_parse(&lines, psi);
}

int gca_psi_trigger(const char *path)
{
    /* "some STALL_US WINDOW_US". Without CAP_SYS_RESOURCE, the window must be a multiple of 2 s. */
    static const char *const triggers[] = {"some 25000 500000", "some 100000 2000000"};
    int fd = open(path, O_RDWR | O_NONBLOCK | O_CLOEXEC);

    if (fd < 0)
        return -errno;
    for (size_t i = 0; i < COUNT_OF(triggers); i++)
        if (write(fd, triggers[i], strlen(triggers[i]) + 1) > 0)
            return fd;
    int error = -errno;
    close(fd);
    return error;
}

/* Reads the parent's figures as lines of JSON, reports them, and prints each new target. */
#include "ctl/proxy.h"

#include "advice/advisor.h"
#include "ctl/arguments.h"
#include "ctl/errors.h"
#include "ctl/json.h"
#include "ctl/target_line.h"
#include "system/lines.h"

#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Eight keys and their numbers take about 300 bytes. */
#define LINE_BYTES_MAX 4096

#define FIGURE(name)                                                                               \
    {                                                                                              \
#name, offsetof(struct gca_figures, name)                                                  \
    }

static const struct {
    const char *key;
    size_t offset;
} keys[] = {
    FIGURE(live_bytes),      FIGURE(used_bytes),  FIGURE(heap_bytes),        FIGURE(default_bytes),
    FIGURE(allocated_bytes), FIGURE(collections), FIGURE(whole_collections), FIGURE(collection_ns),
};

struct input {
    char text[LINE_BYTES_MAX + 1];
    size_t bytes;
    uint64_t lines;
    bool skipping; /* the rest of a line that is too long */
};

/* A key that the line lacks keeps its value. A bad line changes nothing. */
static void take_line(const char *text, uint64_t number, struct gca_figures *figures)
{
    struct json_object *object = json_tokener_parse(text), *value;
    struct gca_figures updated = *figures;
    bool valid = json_object_is_type(object, json_type_object);

    if (!valid && text[strspn(text, " \t\r")])
        report_error("line %ju is not a JSON object; ignoring it", (uintmax_t)number);
    for (size_t i = 0; valid && i < COUNT_OF(keys); i++) {
        if (!json_object_object_get_ex(object, keys[i].key, &value))
            continue;
        valid = (json_object_is_type(value, json_type_int) ||
                 json_object_is_type(value, json_type_double)) &&
                json_object_get_double(value) >= 0;
        uint64_t figure = sat_from_double(json_object_get_double(value));

        memcpy((char *)&updated + keys[i].offset, &figure, sizeof(figure));
        if (!valid)
            report_error("line %ju: %s is not a number of at least 0; ignoring the line",
                         (uintmax_t)number, keys[i].key);
    }
    if (valid)
        *figures = updated;
    json_object_put(object);
}

/* Returns false at the end of the input. */
static bool read_figures(struct input *input, struct gca_figures *figures)
{
    ssize_t length = read(STDIN_FILENO, input->text + input->bytes, LINE_BYTES_MAX - input->bytes);
    char *start = input->text;

    if (length <= 0)
        return length < 0 && (errno == EINTR || errno == EAGAIN);
    char *stop = input->text + input->bytes + length;
    for (char *end; (end = memchr(start, '\n', (size_t)(stop - start))); start = end + 1) {
        *end = '\0';
        input->lines++;
        if (!input->skipping)
            take_line(start, input->lines, figures);
        input->skipping = false;
    }
    input->bytes = (size_t)(stop - start);
    memmove(input->text, start, input->bytes);
    if (input->bytes == LINE_BYTES_MAX) {
        if (!input->skipping)
            report_error("line %ju is longer than %d bytes; ignoring it",
                         (uintmax_t)input->lines + 1, LINE_BYTES_MAX - 1);
        input->skipping = true;
        input->bytes = 0;
    }
    return true;
}

static struct gca_advisor *register_parent(pid_t parent)
{
    CLEANUP(gca_lines_close) struct gca_lines comm;
    char directory[32], complaint[GCA_COMPLAINT_MAX];
    struct gca_settings settings;
    struct gca_advisor *advisor;

    snprintf(directory, sizeof(directory), "/proc/%d", (int)parent);
    struct gca_options options = {
        .name = gca_lines_open(&comm, directory, "comm") == 0 ? gca_lines_next(&comm) : NULL};
    if (common_flags.socket && setenv("GCADVISOR_SOCKET", common_flags.socket, 1) < 0)
        exit_out_of_memory();
    if (gca_settings_read(&options, &settings, complaint) < 0)
        options_fail(PROGRAM, "%s", complaint);
    settings.parent = parent;
    if (gca_advisor_create(&options, &settings, &advisor) < 0)
        exit_out_of_memory();
    return advisor;
}

int proxy_advise_parent(void)
{
    static struct input input;
    pid_t parent = getppid();
    struct gca_figures figures = {.size = sizeof(figures)};
    struct gca_target target = {.size = sizeof(target)};
    struct gca_advisor *advisor = register_parent(parent);
    struct pollfd sources[] = {{STDIN_FILENO, POLLIN, 0}, {gca_urgent_fd(advisor), POLLIN, 0}};

    if (sources[1].fd < 0)
        report_error("cannot wait for advice: %s", strerror(-sources[1].fd));
    /* The wake-up descriptor's timer also bounds how long the parent's end goes unnoticed. */
    while (sources[1].fd >= 0 && getppid() == parent) {
        gca_report_figures(advisor, &figures, &target);
        if ((target.flags & GCA_CHANGED || target.action != GCA_CONTINUE) &&
            !target_line_print(0, parent, &target))
            break;
        if (poll(sources, COUNT_OF(sources), -1) > 0 && sources[0].revents &&
            !read_figures(&input, &figures))
            break;
    }
    gca_unregister(advisor);
    return sources[1].fd < 0 ? EXIT_FAILURE : 0;
}

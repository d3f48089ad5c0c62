/*
 * Reads and writes profiles. The last line holds a digest of the others. The digest ignores blank
 * lines and trailing white space, so a change of line endings does not damage a profile.
 */
#include "recording/profile.h"

#include "system/lines.h"
#include "system/text.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define TITLE "gcadvisor profile "
#define VERSION "1"
#define BYTE_ORDER_MARK "\xef\xbb\xbf"
#define DAMAGED "it is damaged"

uint64_t gca_profile_type(const char *name)
{
    return gca_digest(GCA_DIGEST_START, name, strlen(name));
}

static bool skip(const char **text, const char *word)
{
    bool there = strncmp(*text, word, strlen(word)) == 0;

    *text += there ? strlen(word) : 0;
    return there;
}

static bool read_hex(const char **text, const char *before, uint64_t *value)
{
    char *end;

    if (!skip(text, before))
        return false;
    *value = strtoull(*text, &end, 16);
    bool any = end != *text;
    *text = end;
    return any;
}

static bool read_module(struct gca_profile *profile, const char *text)
{
    struct gca_module *module = &profile->modules[profile->module_count];

    if (profile->module_count == COUNT_OF(profile->modules) ||
        !read_hex(&text, " ", &module->identity) || (*text && !skip(&text, " ")))
        return false;
    snprintf(module->name, sizeof(module->name), "%s", text);
    profile->module_count++;
    return true;
}

static bool read_site(struct gca_profile *profile, const char *text)
{
    struct gca_profiled_site site = {0};

    if (profile->site_count == COUNT_OF(profile->sites) || !read_hex(&text, " ", &site.type))
        return false;
    for (struct gca_code_location *place = site.chain.places; *text; place++)
        if (place == site.chain.places + GCA_SITE_DEPTH || !read_hex(&text, " ", &place->module) ||
            !read_hex(&text, "+", &place->offset))
            return false;
    profile->sites[profile->site_count++] = site;
    return true;
}

static uint64_t digest_line(uint64_t digest, const char *line)
{
    return gca_digest(digest, line, strlen(line) + 1);
}

static const char *next_line(struct gca_lines *lines)
{
    for (char *line; (line = gca_lines_next(lines));) {
        size_t length = strlen(line);

        while (length && strchr(" \t\r", line[length - 1]))
            line[--length] = '\0';
        if (length)
            return line;
    }
    return NULL;
}

const char *gca_profile_parse(struct gca_profile *profile, const char *text, size_t bytes)
{
    struct gca_lines lines;
    uint64_t given;

    profile->site_count = profile->module_count = 0;
    gca_lines_from_text(&lines, text, bytes);
    const char *line = next_line(&lines);
    if (line)
        skip(&line, BYTE_ORDER_MARK);
    uint64_t digest = digest_line(GCA_DIGEST_START, line ? line : "");
    if (!line || !skip(&line, TITLE))
        return "it is not a profile from gcadvisorctl tune";
    if (strcmp(line, VERSION) != 0)
        return "its version is not one that this release knows";
    while ((line = next_line(&lines))) {
        if (skip(&line, "end"))
            return read_hex(&line, " ", &given) && !*line && given == digest && !next_line(&lines)
                       ? NULL
                       : DAMAGED;
        digest = digest_line(digest, line);
        if (skip(&line, "module") ? !read_module(profile, line)
                                  : !skip(&line, "region") || !read_site(profile, line))
            return DAMAGED;
    }
    return "it is cut short";
}

const char *gca_profile_load(struct gca_profile *profile, const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK | O_NOCTTY);
    struct stat status;

    if (fd < 0)
        return strerror(errno);
    bool regular = fstat(fd, &status) == 0 && S_ISREG(status.st_mode);
    char *text = regular ? malloc(GCA_PROFILE_BYTES_MAX) : NULL;
    ssize_t bytes = text ? read(fd, text, GCA_PROFILE_BYTES_MAX) : -1;
    const char *fault = !regular    ? "it is not a regular file"
                        : bytes < 0 ? strerror(errno)
                                    : gca_profile_parse(profile, text, (size_t)bytes);
    free(text);
    close(fd);
    return fault;
}

const char *gca_profile_find_stale(const struct gca_profile *profile)
{
    for (size_t i = 0; i < profile->module_count; i++) {
        const struct gca_module *module = &profile->modules[i];
        uint64_t loaded = gca_module_loaded(module->name);

        if (loaded && loaded != module->identity)
            return module->name[0] ? module->name : "the program";
    }
    return NULL;
}

static uint64_t print_line(FILE *file, uint64_t digest, char *line)
{
    gca_text_clean(line, strlen(line) + 1, line, SIZE_MAX);
    for (size_t length = strlen(line); line[length - 1] == ' ';)
        line[--length] = '\0';
    fprintf(file, "%s\n", line);
    return digest_line(digest, line);
}

void gca_profile_print(const struct gca_profile *profile, FILE *file)
{
    char line[GCA_MODULE_NAME_MAX + 64] = TITLE VERSION;
    uint64_t digest = print_line(file, GCA_DIGEST_START, line);

    for (size_t i = 0; i < profile->module_count; i++) {
        snprintf(line, sizeof(line), "module %016" PRIx64 " %s", profile->modules[i].identity,
                 profile->modules[i].name);
        digest = print_line(file, digest, line);
    }
    for (size_t i = 0; i < profile->site_count; i++) {
        const struct gca_code_location *places = profile->sites[i].chain.places;

        snprintf(line, sizeof(line), "region %016" PRIx64, profile->sites[i].type);
        for (size_t depth = 0; depth < GCA_SITE_DEPTH && places[depth].module; depth++)
            snprintf(line + strlen(line), sizeof(line) - strlen(line), " %016" PRIx64 "+%" PRIx64,
                     places[depth].module, places[depth].offset);
        digest = print_line(file, digest, line);
    }
    fprintf(file, "end %016" PRIx64 "\n", digest);
}

/* Looks through a JVM's options for those that rule the agent out. */
#include "adapters/jvm/launcher.h"

#include "system/base.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#define SEPARATORS " \t\r\n\"'"

static bool names_obstacle(const char *text)
{
    /* A JVM that may write a class archive refuses to start with a native agent. */
    static const char *const obstacles[] = {
        "-Xshare:dump",          "DumpSharedSpaces",
        "ArchiveClassesAtExit",  "AutoCreateSharedArchive",
        "RecordDynamicDumpInfo", "AOTMode=record",
        "AOTMode=create",        "AOTCacheOutput",
    };

    for (size_t i = 0; i < COUNT_OF(obstacles); i++)
        if (strstr(text, obstacles[i]))
            return true;
    return strstr(text, "-agentpath:") && strstr(text, JVM_AGENT_FILE);
}

/* Reading anything but a regular file might take the options away from the JVM. */
static bool file_names_obstacle(const char *path)
{
    struct stat status;
    char *text = NULL;
    size_t size = 0;

    if (stat(path, &status) < 0)
        return false;
    FILE *file = S_ISREG(status.st_mode) ? fopen(path, "re") : NULL;
    if (!file)
        return true;
    bool found = getdelim(&text, &size, '\0', file) > 0 && names_obstacle(text);
    free(text);
    fclose(file);
    return found;
}

/* `separators` end the name of a file of further options. */
static bool rules_out(const char *options, const char *separators)
{
    static const char *const includes[] = {"-XX:VMOptionsFile=", "-XX:Flags="};
    bool found = options && names_obstacle(options);

    for (size_t i = 0; options && !found && i < COUNT_OF(includes); i++) {
        const char *name = strstr(options, includes[i]);

        if (!name)
            continue;
        name += strlen(includes[i]);
        char *path = strndup(name, strcspn(name, separators));
        found = !path || file_names_obstacle(path);
        free(path);
    }
    return found;
}

__attribute__((visibility("default"))) bool gca_jvm_needs_agent(int argc, char *const *argv)
{
    for (int i = 1; i < argc; i++)
        if (rules_out(argv[i], ""))
            return false;
    return !rules_out(getenv("JAVA_TOOL_OPTIONS"), SEPARATORS) &&
           !rules_out(getenv("_JAVA_OPTIONS"), SEPARATORS);
}

/* Finds the working directory's package.json, and checks its syntax. */
#include "adapters/node/package.h"

#include "system/text.h"

#include <fcntl.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define PACKAGE_FILE "/package.json"
/* Both are far beyond any real file. They bound the time and the stack that the check takes. */
#define PACKAGE_MAX_BYTES (4 * MIB)
#define DEPTH_MAX 64

struct scanner {
    const char *text;
    const char *clean; /* the same, with '?' for each control character and each invalid byte */
    size_t at;
};

static const char *rest(const struct scanner *scanner)
{
    return scanner->text + scanner->at;
}

static void skip_blanks(struct scanner *scanner)
{
    scanner->at += strspn(rest(scanner), " \t\r\n");
}

static bool starts_with(const char *text, const char *word)
{
    return !strncmp(text, word, strlen(word));
}

static bool take(struct scanner *scanner, const char *word)
{
    bool found = starts_with(rest(scanner), word);

    scanner->at += found ? strlen(word) : 0;
    return found;
}

static bool take_one_of(struct scanner *scanner, const char *characters)
{
    bool found = *rest(scanner) && strchr(characters, *rest(scanner));

    scanner->at += found;
    return found;
}

static bool take_digits(struct scanner *scanner)
{
    size_t count = strspn(rest(scanner), "0123456789");

    scanner->at += count;
    return count > 0;
}

static bool take_number(struct scanner *scanner)
{
    take(scanner, "-");
    if (!(take(scanner, "0") || take_digits(scanner)) ||
        (take(scanner, ".") && !take_digits(scanner)))
        return false;
    if (!take_one_of(scanner, "eE"))
        return true;
    take_one_of(scanner, "+-");
    return take_digits(scanner);
}

static bool take_escape(struct scanner *scanner)
{
    if (!take(scanner, "u"))
        return take_one_of(scanner, "\"\\/bfnrt");
    for (size_t i = 0; i < strlen("FFFF"); i++)
        if (!take_one_of(scanner, "0123456789abcdefABCDEF"))
            return false;
    return true;
}

static bool take_string(struct scanner *scanner)
{
    if (!take(scanner, "\""))
        return false;
    for (char next; (next = *rest(scanner)) && next == scanner->clean[scanner->at];) {
        scanner->at++;
        if (next == '"')
            return true;
        if (next == '\\' && !take_escape(scanner))
            break;
    }
    return false;
}

/* Takes a member's name and its colon. Node 22 wants strings for two of a package's members, and
 * every Node takes an absolute path for a part of a package whose name is empty. */
static bool take_key(struct scanner *scanner, bool of_package)
{
    skip_blanks(scanner);
    bool needs_word = of_package && (starts_with(rest(scanner), "\"name\"") ||
                                     starts_with(rest(scanner), "\"type\""));
    if (!take_string(scanner))
        return false;
    skip_blanks(scanner);
    if (!take(scanner, ":"))
        return false;
    skip_blanks(scanner);
    return !needs_word || (starts_with(rest(scanner), "\"") && !starts_with(rest(scanner), "\"\""));
}

/* Takes the members of an object or the elements of an array, and the closing bracket. */
/* NOLINTNEXTLINE(misc-no-recursion): DEPTH_MAX bounds it. */
static bool take_items(struct scanner *scanner, bool keyed, unsigned depth)
{
    const char *end = keyed ? "}" : "]";

    skip_blanks(scanner);
    if (take(scanner, end))
        return true;
    do {
        if (depth == DEPTH_MAX || (keyed && !take_key(scanner, depth == 0)))
            return false;
        skip_blanks(scanner);
        bool object = take(scanner, "{"), taken;
        if (object || take(scanner, "["))
            taken = take_items(scanner, object, depth + 1);
        else if (*rest(scanner) == '"')
            taken = take_string(scanner);
        else
            taken = take(scanner, "true") || take(scanner, "false") || take(scanner, "null") ||
                    take_number(scanner);
        if (!taken)
            return false;
        skip_blanks(scanner);
    } while (take(scanner, ","));
    return take(scanner, end);
}

static bool is_package(struct scanner scanner, size_t length)
{
    take(&scanner, "\xef\xbb\xbf"); /* a byte order mark */
    skip_blanks(&scanner);
    if (!take(&scanner, "{") || !take_items(&scanner, true, 0))
        return false;
    skip_blanks(&scanner);
    return scanner.at == length;
}

static bool holds_package(int fd)
{
    struct stat status;

    if (fstat(fd, &status) < 0 || !S_ISREG(status.st_mode) ||
        (uint64_t)status.st_size > PACKAGE_MAX_BYTES)
        return false;
    size_t length = (size_t)status.st_size;
    char *text = calloc(2, length + 1);
    bool sound = text && read(fd, text, length) == status.st_size;

    if (sound) {
        char *clean = text + length + 1;

        gca_text_clean(clean, length + 1, text, length);
        sound = is_package((struct scanner){text, clean}, length);
    }
    free(text);
    return sound;
}

bool node_package_is_sound(void)
{
    char path[PATH_MAX + sizeof(PACKAGE_FILE)];

    /* Node looks for no package if it has no working directory. */
    if (!getcwd(path, PATH_MAX))
        return true;
    for (char *end = path + strlen(path); end; end = memrchr(path, '/', (size_t)(end - path))) {
        memcpy(end, PACKAGE_FILE, sizeof(PACKAGE_FILE));
        int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);

        if (fd >= 0) {
            bool sound = holds_package(fd);

            close(fd);
            return sound;
        }
    }
    return true;
}

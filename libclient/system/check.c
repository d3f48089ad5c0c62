#include "system/check.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static void print(const char *text)
{
    ssize_t ignored = write(STDERR_FILENO, text, strlen(text));

    (void)ignored;
}

void gca_check_failed(const char *file, int line, const char *condition)
{
    char digits[sizeof("2147483647")] = "";
    char *first = digits + sizeof(digits) - 1;

    do
        *--first = (char)('0' + line % 10);
    while ((line /= 10) > 0);
    print("gcadvisor: ");
    print(file);
    print(":");
    print(first);
    print(": broken invariant: ");
    print(condition);
    print("\n");
    abort();
}

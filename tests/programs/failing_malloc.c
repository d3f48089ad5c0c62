/* A preload that makes one allocation in FAIL_EVERY fail, while the file FAIL_WHILE exists. */
#include <errno.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <unistd.h>

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): glibc's names. */
void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *old, size_t size);
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static bool fails(void)
{
    static uint32_t random = 1;
    const char *every = getenv("FAIL_EVERY"), *marker = getenv("FAIL_WHILE");
    int saved_errno = errno;

    random = random * 1664525U + 1013904223U;
    bool failing = every && marker && access(marker, F_OK) == 0 &&
                   (random >> 8) % strtoul(every, NULL, 10) == 0;
    errno = failing ? ENOMEM : saved_errno;
    return failing;
}

void *malloc(size_t size)
{
    return fails() ? NULL : __libc_malloc(size);
}

void *calloc(size_t nmemb, size_t size)
{
    return fails() ? NULL : __libc_calloc(nmemb, size);
}

void *realloc(void *ptr, size_t size)
{
    return fails() ? NULL : __libc_realloc(ptr, size);
}

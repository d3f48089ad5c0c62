/* The trace's file, and the recorder's memory. */
#include "recording/state.h"

#include "system/error.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define BLOCK_HEADER_BYTES (sizeof(uint32_t) + sizeof(uint64_t))

void gca_recorder_fail(struct gca_recorder *recorder, const char *cause)
{
    if (recorder->active)
        gca_tell("GCADVISOR_TRACE: %.200s: %s; the program runs on, and the trace is incomplete",
                 recorder->path, cause);
    recorder->active = false;
}

bool gca_vector_grow(struct gca_recorder *recorder, struct gca_vector *vector, size_t count,
                     size_t item_bytes)
{
    size_t capacity = most(count, vector->capacity + vector->capacity / 2 + 16);
    char *items = reallocarray(vector->items, capacity, item_bytes);

    if (!items) {
        gca_recorder_fail(recorder, "out of memory");
        return false;
    }
    memset(items + vector->capacity * item_bytes, 0, (capacity - vector->capacity) * item_bytes);
    vector->items = items;
    vector->capacity = capacity;
    return true;
}

/* Going past the limit on a file's size would end the program. */
static void write_all(struct gca_recorder *recorder, const unsigned char *bytes, size_t count)
{
    int fd = recorder->active ? gca_checked_fd_get(&recorder->file) : -1;
    struct rlimit limit;

    if (fd < 0)
        gca_recorder_fail(recorder, "the program closed the file");
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && recorder->written_bytes + count > limit.rlim_cur)
        gca_recorder_fail(recorder, strerror(EFBIG));
    while (count && recorder->active) {
        long done = syscall(SYS_write, fd, bytes, count);

        if (done < 0 && errno != EINTR)
            gca_recorder_fail(recorder, strerror(errno));
        if (done > 0) {
            bytes += done;
            count -= (size_t)done;
            recorder->written_bytes += (size_t)done;
        }
    }
}

/* Returns why not; or NULL. `busy` says that another heap is writing there. */
static const char *claim(struct gca_recorder *recorder, const char *path, bool *busy)
{
    int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC | O_NONBLOCK | O_NOCTTY, 0666);
    int error = gca_checked_fd_adopt(&recorder->file, fd);
    char magic[GCA_TRACE_MAGIC_BYTES];
    struct stat status;

    if (error)
        return strerror(-error);
    fd = recorder->file.number;
    if (fstat(fd, &status) < 0 || !S_ISREG(status.st_mode))
        return "it is not a regular file";
    if ((*busy = flock(fd, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK))
        return "another heap is writing it";
    if (status.st_size && (pread(fd, magic, sizeof(magic), 0) != sizeof(magic) ||
                           memcmp(magic, GCA_TRACE_MAGIC, sizeof(magic)) != 0))
        return "it holds something else than a trace";
    return ftruncate(fd, 0) < 0 ? strerror(errno) : NULL;
}

bool gca_output_open(struct gca_recorder *recorder, const char *path)
{
    static atomic_uint heaps;
    unsigned earlier = heaps++;
    char other[PATH_MAX + 32];
    bool busy = earlier > 0;
    const char *cause = busy ? NULL : claim(recorder, path, &busy);

    if (busy) {
        snprintf(other, sizeof(other), "%s.%d.%u", path, getpid(), earlier + 1);
        cause = claim(recorder, path = other, &busy);
    }
    if (!cause && (!(recorder->path = strdup(path)) ||
                   !(recorder->block = malloc(BLOCK_HEADER_BYTES + GCA_TRACE_BLOCK_MAX))))
        cause = "out of memory";
    if (cause) {
        gca_tell("GCADVISOR_TRACE: cannot write %.200s: %s; running without a trace", path, cause);
        return false;
    }
    unsigned char header[GCA_TRACE_MAGIC_BYTES + sizeof(uint32_t)] = GCA_TRACE_MAGIC;
    header[GCA_TRACE_MAGIC_BYTES] = GCA_TRACE_VERSION;
    recorder->active = true;
    write_all(recorder, header, sizeof(header));
    return recorder->active;
}

void gca_output_flush(struct gca_recorder *recorder)
{
    uint32_t length = htole32((uint32_t)recorder->block_bytes);
    uint64_t checksum = htole64(gca_evacuator_checksum(
        recorder->blocks++, recorder->block + BLOCK_HEADER_BYTES, recorder->block_bytes));

    memcpy(recorder->block, &length, sizeof(length));
    memcpy(recorder->block + sizeof(length), &checksum, sizeof(checksum));
    write_all(recorder, recorder->block, BLOCK_HEADER_BYTES + recorder->block_bytes);
    recorder->block_bytes = 0;
}

void gca_output_write(struct gca_recorder *recorder, const void *bytes, size_t count)
{
    for (size_t done = 0, part; done < count; done += part) {
        if (recorder->block_bytes == GCA_TRACE_BLOCK_MAX)
            gca_output_flush(recorder);
        part = least(count - done, GCA_TRACE_BLOCK_MAX - recorder->block_bytes);
        memcpy(recorder->block + BLOCK_HEADER_BYTES + recorder->block_bytes,
               (const char *)bytes + done, part);
        recorder->block_bytes += part;
    }
}

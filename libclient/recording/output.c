/* Writes the trace file. An error ends the trace, but never the program. */
#include "recording/output.h"

#include "recording/format.h"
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

/* A length and a checksum. */
#define BLOCK_HEADER_BYTES (sizeof(uint32_t) + sizeof(uint64_t))

void gca_output_fail(struct gca_output *output, const char *cause)
{
    if (output->active)
        gca_warn("GCADVISOR_TRACE: %.200s: %s; the program runs on, and the trace is incomplete",
                 output->path, cause);
    output->active = false;
}

/* Tests RLIMIT_FSIZE first, since a write past it would kill the program with SIGXFSZ. */
static void write_all(struct gca_output *output, const unsigned char *bytes, size_t count)
{
    int fd = output->active ? gca_checked_fd_get(&output->file) : -1;
    struct rlimit limit;

    if (fd < 0)
        gca_output_fail(output, "the program closed the file");
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && output->written_bytes + count > limit.rlim_cur)
        gca_output_fail(output, strerror(EFBIG));
    while (count && output->active) {
        long done = syscall(SYS_write, fd, bytes, count);

        if (done < 0 && errno != EINTR)
            gca_output_fail(output, strerror(errno));
        if (done > 0) {
            bytes += done;
            count -= (size_t)done;
            output->written_bytes += (size_t)done;
        }
    }
}

/* Returns NULL, or why the file cannot be used. Sets `busy` if another heap is writing it. */
static const char *open_exclusively(struct gca_output *output, const char *path, bool *busy)
{
    int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC | O_NONBLOCK | O_NOCTTY, 0666);
    int error = gca_checked_fd_adopt(&output->file, fd);
    char magic[GCA_TRACE_MAGIC_BYTES];
    struct stat status;

    if (error)
        return strerror(-error);
    fd = output->file.number;
    if (fstat(fd, &status) < 0 || !S_ISREG(status.st_mode))
        return "it is not a regular file";
    if ((*busy = flock(fd, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK))
        return "another heap is writing it";
    if (status.st_size && (pread(fd, magic, sizeof(magic), 0) != sizeof(magic) ||
                           memcmp(magic, GCA_TRACE_MAGIC, sizeof(magic)) != 0))
        return "it holds something else than a trace";
    return ftruncate(fd, 0) < 0 ? strerror(errno) : NULL;
}

bool gca_output_open(struct gca_output *output, const char *path)
{
    static atomic_uint heaps;
    unsigned earlier = heaps++;
    char other[PATH_MAX + 32];
    bool busy = earlier > 0;
    const char *cause = busy ? NULL : open_exclusively(output, path, &busy);

    if (busy) {
        snprintf(other, sizeof(other), "%s.%d.%u", path, getpid(), earlier + 1);
        cause = open_exclusively(output, path = other, &busy);
    }
    if (!cause && (!(output->path = strdup(path)) ||
                   !(output->block = malloc(BLOCK_HEADER_BYTES + GCA_TRACE_BLOCK_MAX))))
        cause = "out of memory";
    if (cause) {
        gca_warn("GCADVISOR_TRACE: cannot write %.200s: %s; running without a trace", path, cause);
        return false;
    }
    unsigned char header[GCA_TRACE_MAGIC_BYTES + sizeof(uint32_t)] = GCA_TRACE_MAGIC;
    header[GCA_TRACE_MAGIC_BYTES] = GCA_TRACE_VERSION;
    output->active = true;
    write_all(output, header, sizeof(header));
    return output->active;
}

void gca_output_flush(struct gca_output *output)
{
    uint32_t length = htole32((uint32_t)output->block_bytes);
    uint64_t checksum = htole64(gca_trace_checksum(
        output->blocks++, output->block + BLOCK_HEADER_BYTES, output->block_bytes));

    memcpy(output->block, &length, sizeof(length));
    memcpy(output->block + sizeof(length), &checksum, sizeof(checksum));
    write_all(output, output->block, BLOCK_HEADER_BYTES + output->block_bytes);
    output->block_bytes = 0;
}

void gca_output_write(struct gca_output *output, const void *bytes, size_t count)
{
    for (size_t done = 0, part; done < count; done += part) {
        if (output->block_bytes == GCA_TRACE_BLOCK_MAX)
            gca_output_flush(output);
        part = min_u64(count - done, GCA_TRACE_BLOCK_MAX - output->block_bytes);
        memcpy(output->block + BLOCK_HEADER_BYTES + output->block_bytes, (const char *)bytes + done,
               part);
        output->block_bytes += part;
    }
}

void gca_output_stop(struct gca_output *output)
{
    output->active = false;
    gca_checked_fd_close(&output->file);
}

void gca_output_free(struct gca_output *output)
{
    gca_output_stop(output);
    free(output->block);
    free(output->path);
}

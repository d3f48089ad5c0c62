/* gcadvisorctl collect and release */
#include "ctl.h"
#include "json.h"
#include "select.h"

#include "system/text.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define WAIT_NS (3 * SECOND)
#define LOOK_EVERY_US 30000

static const char usage[] =
    "Usage: gcadvisorctl collect [--no-block] [--json] [--socket PATH] HEAP\n"
    "       gcadvisorctl release [--no-block] [--json] [--socket PATH] HEAP\n"
    "\n"
    "Has one heap collect; release also has it give its free memory back.\n"
    "Waits up to three seconds for the result, unless --no-block is given.\n";

static int pick(const struct reply *status, const char *word, const struct control_heap **picked)
{
    size_t matches = 0;

    for (size_t i = 0; i < status->heap_count; i++)
        if (names_heap(word, &status->heaps[i]) && matches++ == 0)
            *picked = &status->heaps[i];
    if (matches <= 1)
        return matches ? 0 : no_such_heap(word);
    complain("'%s' matches %zu heaps; name one by its @ID:", word, matches);
    for (const struct control_heap *heap = status->heaps; heap < status->heaps + status->heap_count;
         heap++)
        if (names_heap(word, heap))
            fprintf(stderr, "  @%" PRIu64 "  pid %u  %s\n", heap->id, heap->pid, heap->name);
    return EXIT_USAGE;
}

/* Returns whether the heap has collected, with its figures then. */
static bool await_result(const struct control_heap *before, struct gca_statistics *after)
{
    bool collected = false;
    REPLY(status);

    for (uint64_t end_ns = clock_ns(CLOCK_MONOTONIC) + WAIT_NS;
         clock_ns(CLOCK_MONOTONIC) < end_ns;) {
        const struct control_heap *heap = NULL;

        usleep(LOOK_EVERY_US);
        if (query_quietly(GCA_MESSAGE_STATUS, 0, 0, &status))
            break;
        for (size_t i = 0; i < status.heap_count; i++)
            if (status.heaps[i].id == before->id)
                heap = &status.heaps[i];
        if (!heap)
            break;
        *after = heap->statistics;
        /* One more look after the collection, for the release that follows it. */
        if (collected)
            break;
        collected = after->collections > before->statistics.collections;
    }
    return collected;
}

static void print_result(const struct control_heap *heap, bool done, bool waited,
                         const struct gca_statistics *after)
{
    if (common.json) {
        struct json_object *root = json_new();

        json_add_number(root, "id", heap->id);
        json_add_number(root, "pid", heap->pid);
        json_add_flag(root, "done", done);
        json_add_number(root, "heap_bytes_before", heap->statistics.heap_bytes);
        json_add_number(root, "heap_bytes", after->heap_bytes);
        json_add_number(root, "live_bytes", after->live_bytes);
        json_print(root, true);
    } else if (done) {
        printf("%s (pid %u) collected: %s live; the heap held %s and now holds %s\n", heap->name,
               heap->pid, SIZE_TEXT(after->live_bytes), SIZE_TEXT(heap->statistics.heap_bytes),
               SIZE_TEXT(after->heap_bytes));
    } else if (waited) {
        printf("%s (pid %u) has not acted yet; it will when it next allocates\n", heap->name,
               heap->pid);
    }
}

int command_order(int argc, char **argv)
{
    bool no_block = false;
    uint16_t type = strcmp(argv[0], "collect") == 0 ? GCA_MESSAGE_COLLECT : GCA_MESSAGE_RELEASE;
    const struct flag flags[] = {{"no-block", .set = &no_block}, JSON_FLAG, SOCKET_FLAG, {0}};
    const char *word = argv[parse_command(usage, flags, argc, argv, 1, 1)];
    const struct control_heap *heap = NULL;
    REPLY(status);
    REPLY(answer);
    int result = query(GCA_MESSAGE_STATUS, 0, 0, &status);

    if (result || (result = pick(&status, word, &heap)) || !heap ||
        (result = query(type, heap->id, 0, &answer)))
        return result;

    struct gca_statistics after = heap->statistics;
    bool done = !no_block && await_result(heap, &after);
    print_result(heap, done, !no_block, &after);
    return 0;
}

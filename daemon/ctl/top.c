/* gcadvisorctl top */
#include "ctl/ctl.h"
#include "ctl/query.h"
#include "ctl/screen.h"
#include "ctl/terminal.h"

#include "system/text.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define LEVEL_ROWS_MAX 4
#define BAR_COLUMNS 20
#define WIDE_COLUMNS 110

static const char usage[] =
    "Usage: gcadvisorctl top [--delay SECONDS] [--iterations N] [--socket PATH]\n"
    "\n"
    "Shows the heaps live. Keys: q quits; h, l, g and p sort by heap, live data, time spent\n"
    "collecting and pid. Without a terminal, prints one frame.\n"
    "\n"
    "  -d, --delay SECONDS   between frames, from 0.1 to 3600 (default 1)\n"
    "  -n, --iterations N    stop after this many frames\n";

struct row {
    const struct control_heap *heap;
    double collecting; /* the part of the time since the last frame */
    double key;
};

struct top {
    struct reply now, before;
    uint64_t elapsed_ns;
    int order; /* the key that chose it */
    struct screen screen;
};

static int by_key(const void *a, const void *b)
{
    const struct row *first = a, *second = b;

    if (first->key > second->key || first->key < second->key)
        return first->key > second->key ? -1 : 1;
    return first->heap->id < second->heap->id ? -1 : 1;
}

/* Both replies are sorted by id. */
static struct row *make_rows(const struct top *top)
{
    struct row *rows = must(calloc(top->now.heap_count + 1, sizeof(*rows)));
    size_t old = 0;

    for (size_t i = 0; i < top->now.heap_count; i++) {
        const struct control_heap *heap = &top->now.heaps[i];
        struct row *row = &rows[i];

        while (old < top->before.heap_count && top->before.heaps[old].id < heap->id)
            old++;
        row->heap = heap;
        if (old < top->before.heap_count && top->before.heaps[old].id == heap->id)
            row->collecting = (double)least(minus(heap->statistics.pause_total_ns,
                                                  top->before.heaps[old].statistics.pause_total_ns),
                                            top->elapsed_ns) /
                              (double)most(top->elapsed_ns, 1);
        row->key = top->order == 'l'   ? (double)heap->statistics.live_bytes
                   : top->order == 'g' ? row->collecting
                   : top->order == 'p' ? -(double)heap->pid
                                       : (double)heap->statistics.heap_bytes;
    }
    qsort(rows, top->now.heap_count, sizeof(*rows), by_key);
    return rows;
}

static void draw_level(struct screen *screen, const struct control_level *level)
{
    uint64_t used = minus(level->limit_bytes, level->available_bytes);
    uint64_t filled =
        scaled(BAR_COLUMNS, (double)used / (double)most(level->limit_bytes, 1) + 0.025);
    char bar[BAR_COLUMNS + 1] = "";

    memset(bar, '|', least(filled, BAR_COLUMNS));
    screen_put(screen, PLAIN, 0, "[");
    screen_put(screen, level->tight ? YELLOW : GREEN, BAR_COLUMNS, "%s", bar);
    screen_put(screen, PLAIN, 0, "] %10s of %-10s %s", SIZE_TEXT(used),
               SIZE_TEXT(level->limit_bytes), level->path[0] ? level->path : "host");
    screen_end_line(screen);
}

static void draw_heap(struct screen *screen, const struct row *row)
{
    const struct control_heap *heap = row->heap;
    const struct gca_statistics *statistics = &heap->statistics;
    const struct gca_decision *decision = &heap->last_decision;
    bool alarming =
        decision->reason == GCA_REASON_EXHAUSTED || decision->reason == GCA_REASON_PAGING;

    screen_put(screen, PLAIN, 0, "%7u ", heap->pid);
    screen_put(screen, BOLD, 12, "%s", heap->name);
    screen_put(screen, PLAIN, 0, " %10s %10s %10s %4.0f ", SIZE_TEXT(statistics->heap_bytes),
               SIZE_TEXT(statistics->live_bytes), SIZE_TEXT(statistics->share_bytes),
               100 * row->collecting);
    if (screen->columns >= WIDE_COLUMNS) {
        screen_put(screen, PLAIN, 0, "%7" PRIu64 " %6" PRIu64 " ", statistics->collections,
                   heap->major_faults);
        screen_put(screen, PLAIN, 18, "%s", heap->unit[0] ? heap->unit : "-");
        screen_put(screen, PLAIN, 0, " ");
    }
    if (decision->number)
        screen_put(screen, alarming ? RED : PLAIN, 0, "%s: %s", gca_action_name(decision->action),
                   gca_reason_name(decision->reason));
    screen_end_line(screen);
}

static void draw(struct top *top)
{
    struct screen *screen = &top->screen;
    const struct reply *reply = &top->now;
    char age[24];

    screen_begin_frame(screen);
    if (reply->problem[0]) {
        screen_put(screen, YELLOW, 0, "%s", reply->problem);
        screen_end_line(screen);
        screen_end_frame(screen);
        return;
    }
    screen_put(screen, BOLD, 0, "gcadvisord %s", reply->daemon.version);
    screen_put(screen, PLAIN, 0, ", up %s, %zu heap%s, faults from %s",
               age_text(reply->daemon.uptime_ns, age), reply->heap_count,
               reply->heap_count == 1 ? "" : "s",
               strcmp(reply->daemon.bpf, "active") == 0 ? "BPF" : "/proc");
    screen_put(screen, DIM, 0, "%s", screen->interactive ? "   q quit, h/l/g/p sort" : "");
    screen_end_line(screen);
    for (size_t i = 0; i < reply->level_count && i < LEVEL_ROWS_MAX; i++)
        draw_level(screen, &reply->levels[i]);
    screen_end_line(screen);

    screen_put(screen, INVERSE, screen->interactive ? screen->columns : 0,
               "%7s %-12s %10s %10s %10s %4s %sLAST DECISION", "PID", "NAME", "HEAP", "LIVE",
               "SHARE", "GC%",
               screen->columns >= WIDE_COLUMNS ? "    GCS MAJFLT UNIT               " : "");
    screen_end_line(screen);
    struct row *rows = make_rows(top);
    for (size_t i = 0; i < reply->heap_count; i++)
        draw_heap(screen, &rows[i]);
    free(rows);
    screen_end_frame(screen);
}

static uint64_t parse_delay(const char *text)
{
    char *rest;
    double seconds = strtod(text, &rest);

    if (rest == text || (*rest && strcmp(rest, "s") != 0) || !(seconds >= 0.1 && seconds <= 3600))
        options_fail(PROGRAM, "--delay: '%s' is not valid; expected seconds from 0.1 to 3600",
                     text);
    return scaled(SECOND, seconds);
}

/* Redraws for keys and resizes until the next frame is due. False if the user quit. */
static bool interact(struct top *top, uint64_t until_ns)
{
    for (int key; (key = screen_wait(&top->screen, until_ns)) != SCREEN_TIMEOUT;) {
        if (key == 'q' || key == SCREEN_QUIT)
            return false;
        if (key > 0 && strchr("hlgp", key))
            top->order = key;
        if (top->screen.interactive)
            draw(top);
    }
    return true;
}

int command_top(int argc, char **argv)
{
    const char *delay_text = "1", *frames_text = NULL;
    const struct flag flags[] = {{"delay", "SECONDS", .text = &delay_text, .letter = 'd'},
                                 {"iterations", "N", .text = &frames_text, .letter = 'n'},
                                 SOCKET_FLAG,
                                 {0}};
    struct top top = {.order = 'h'};

    parse_command(usage, flags, argc, argv, 0, 0);
    uint64_t delay_ns = parse_delay(delay_text);
    uint64_t frames = frames_text ? parse_count("--iterations", frames_text, UINT32_MAX) : 0;
    int result = query(GCA_MESSAGE_STATUS, 0, 0, &top.now);

    if (result == 0) {
        /* A counted run is for scripts, and leaves its frames on the screen. */
        screen_open(&top.screen, frames == 0);
        if (frames == 0)
            frames = top.screen.interactive ? UNLIMITED : 1;
        for (uint64_t shown_ns = clock_ns(CLOCK_MONOTONIC);; shown_ns += top.elapsed_ns) {
            draw(&top);
            if (--frames == 0 || !interact(&top, shown_ns + delay_ns))
                break;
            reply_free(&top.before);
            top.before = top.now;
            top.now = (struct reply){0};
            query_quietly(GCA_MESSAGE_STATUS, 0, 0, &top.now);
            top.elapsed_ns = clock_ns(CLOCK_MONOTONIC) - shown_ns;
        }
        screen_close(&top.screen);
    }
    reply_free(&top.now);
    reply_free(&top.before);
    return result;
}

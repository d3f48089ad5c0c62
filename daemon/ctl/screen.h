/* A full-screen display that restores the terminal afterwards. Elsewhere it prints plain lines. */
#pragma once

#include "ctl/terminal.h"

#include <termios.h>

struct screen {
    bool interactive;
    int rows, columns;
    int row, column;
    int signals;
    struct termios saved;
};

void screen_open(struct screen *screen, bool allow_full_screen);
void screen_close(struct screen *screen);

void screen_begin_frame(struct screen *screen);
void screen_end_frame(struct screen *screen);
void screen_end_line(struct screen *screen);

/* Adds text to the line, in exactly `columns` unless that is 0. What does not fit is cut. */
void screen_print(struct screen *screen, enum style look, int columns, const char *format, ...)
    PRINTF_LIKE(4, 5);

enum {
    SCREEN_TIMEOUT = -1,
    SCREEN_QUIT = -2,
    SCREEN_REDRAW = -3
};

/* Waits until `until_ns` on the monotonic clock. Returns a key, or one of the values above. */
int screen_wait(struct screen *screen, uint64_t until_ns);

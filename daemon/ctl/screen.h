/* A full-screen display that is left as it was found. Without a terminal, frames are plain lines.
 */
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

void screen_open(struct screen *screen, bool may_take_over);
void screen_close(struct screen *screen);

void screen_begin_frame(struct screen *screen);
void screen_end_frame(struct screen *screen);
void screen_end_line(struct screen *screen);

/* Adds text to the line, in exactly `columns` unless that is 0. What does not fit is cut. */
void screen_put(struct screen *screen, enum style look, int columns, const char *format, ...)
    PRINTF_LIKE(4, 5);

enum {
    SCREEN_TIMEOUT = -1,
    SCREEN_QUIT = -2,
    SCREEN_REDRAW = -3
};

/* Returns a key, or one of the above. */
int screen_wait(struct screen *screen, uint64_t until_ns);

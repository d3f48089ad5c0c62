/* Manages the alternate screen and raw keys, and restores the terminal on a signal. */
#include "ctl/screen.h"

#include <limits.h>
#include <poll.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/signalfd.h>
#include <unistd.h>

/* The width of output that is not a terminal: more than any line needs. */
#define UNBOUNDED_COLUMNS 4096
/* For a terminal that does not report its size. */
#define DEFAULT_ROWS 24
#define DEFAULT_COLUMNS 80
/* Holds a whole frame, so that the terminal gets it in one write and does not flicker. */
#define OUTPUT_BUFFER_BYTES (64 * KIB)

/* Switches to unbuffered keys and the alternate screen, and hides the cursor. */
static void enter_full_screen(const struct screen *screen)
{
    struct termios raw = screen->saved;

    raw.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
    raw.c_cc[VMIN] = 1;
    raw.c_cc[VTIME] = 0;
    tcsetattr(STDIN_FILENO, TCSANOW, &raw);
    fputs("\033[?1049h\033[?25l", stdout);
}

static void restore_terminal(const struct screen *screen)
{
    fputs("\033[?25h\033[?1049l", stdout);
    fflush(stdout);
    tcsetattr(STDIN_FILENO, TCSANOW, &screen->saved);
}

void screen_open(struct screen *screen, bool allow_full_screen)
{
    static const int handled[] = {SIGINT, SIGQUIT, SIGTERM, SIGHUP, SIGWINCH, SIGTSTP};
    const char *terminal = getenv("TERM");
    sigset_t set;

    *screen = (struct screen){.rows = INT_MAX, .columns = UNBOUNDED_COLUMNS, .signals = -1};
    if (!allow_full_screen || !isatty(STDOUT_FILENO) || !terminal ||
        strcmp(terminal, "dumb") == 0 || tcgetattr(STDIN_FILENO, &screen->saved) < 0)
        return;
    sigemptyset(&set);
    for (size_t i = 0; i < COUNT_OF(handled); i++)
        sigaddset(&set, handled[i]);
    if ((screen->signals = signalfd(-1, &set, SFD_CLOEXEC)) < 0)
        return;
    sigprocmask(SIG_BLOCK, &set, NULL);
    setvbuf(stdout, NULL, _IOFBF, OUTPUT_BUFFER_BYTES);
    screen->interactive = true;
    enter_full_screen(screen);
}

void screen_close(struct screen *screen)
{
    if (!screen->interactive)
        return;
    restore_terminal(screen);
    close(screen->signals);
}

void screen_begin_frame(struct screen *screen)
{
    struct winsize size = {0};

    if (screen->interactive) {
        ioctl(STDOUT_FILENO, TIOCGWINSZ, &size);
        screen->rows = size.ws_row ? size.ws_row : DEFAULT_ROWS;
        screen->columns = size.ws_col ? size.ws_col : DEFAULT_COLUMNS;
        fputs("\033[H", stdout);
    } else if (screen->row) {
        putchar('\n');
    }
    screen->row = screen->column = 0;
}

void screen_end_frame(struct screen *screen)
{
    if (screen->interactive && screen->row < screen->rows)
        fputs("\033[J", stdout);
    fflush(stdout);
}

void screen_end_line(struct screen *screen)
{
    if (screen->row >= screen->rows)
        return;
    if (screen->interactive && screen->column < screen->columns)
        fputs("\033[K", stdout);
    /* A newline on the last row would scroll. */
    if (++screen->row < screen->rows)
        putchar('\n');
    screen->column = 0;
}

void screen_print(struct screen *screen, enum style look, int columns, const char *format, ...)
{
    char text[640];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof(text), format, arguments);
    va_end(arguments);
    if (columns == 0)
        columns = text_columns(text);
    if (columns > screen->columns - screen->column)
        columns = screen->columns - screen->column;
    if (screen->row >= screen->rows)
        return;
    fputs(look == PLAIN ? "" : style(look), stdout);
    print_fitted(text, columns, true);
    fputs(look == PLAIN ? "" : style(PLAIN), stdout);
    screen->column += columns;
}

int screen_wait(struct screen *screen, uint64_t until_ns)
{
    struct pollfd sources[] = {{screen->signals, POLLIN, 0}, {STDIN_FILENO, POLLIN, 0}};
    struct timespec timeout = timespec_of(sat_sub(until_ns, clock_ns(CLOCK_MONOTONIC)));
    struct signalfd_siginfo info;
    unsigned char key;

    if (ppoll(sources, screen->interactive ? COUNT_OF(sources) : 0, &timeout, NULL) <= 0)
        return SCREEN_TIMEOUT;
    if (!sources[0].revents)
        return read(STDIN_FILENO, &key, 1) == 1 ? key : SCREEN_QUIT;
    if (read(screen->signals, &info, sizeof(info)) != sizeof(info))
        return SCREEN_QUIT;
    if (info.ssi_signo == SIGTSTP) {
        restore_terminal(screen);
        raise(SIGSTOP);
        enter_full_screen(screen);
    }
    return info.ssi_signo == SIGTSTP || info.ssi_signo == SIGWINCH ? SCREEN_REDRAW : SCREEN_QUIT;
}

/* Follows NO_COLOR and TERM=dumb, and measures wide characters. */
#include "ctl/terminal.h"

#include <inttypes.h>
#include <locale.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <wchar.h>

#define MINUTE_SECONDS UINT64_C(60)
#define HOUR_SECONDS (60 * MINUTE_SECONDS)
#define DAY_SECONDS (24 * HOUR_SECONDS)

static bool wants_colour(void)
{
    const char *no_color = getenv("NO_COLOR"), *terminal = getenv("TERM");

    return isatty(STDOUT_FILENO) && !(no_color && *no_color) && terminal &&
           strcmp(terminal, "dumb") != 0;
}

const char *style(enum style style)
{
    static const char *const codes[] = {
        [PLAIN] = "\033[0m",   [BOLD] = "\033[1m", [DIM] = "\033[2m",    [GREEN] = "\033[32m",
        [YELLOW] = "\033[33m", [RED] = "\033[31m", [INVERSE] = "\033[7m"};
    static int colour = -1;

    if (colour < 0)
        colour = wants_colour();
    return colour ? codes[style] : "";
}

/* Returns the length in bytes of the first character. Names are UTF-8, whatever the locale. */
static size_t measure_character(const char *text, int *columns)
{
    static bool localised;
    wchar_t character;

    *columns = 1;
    if ((unsigned char)*text < 0x80)
        return 1;
    if (!localised)
        setlocale(LC_CTYPE, "C.UTF-8");
    localised = true;
    int length = mbtowc(&character, text, strnlen(text, 4));
    if (length <= 0)
        return 1;
    if (wcwidth(character) >= 0)
        *columns = wcwidth(character);
    return (size_t)length;
}

int text_columns(const char *text)
{
    int total = 0;

    for (int columns; *text; total += columns)
        text += measure_character(text, &columns);
    return total;
}

void print_fitted(const char *text, int columns, bool pad)
{
    bool cut = text_columns(text) > columns;
    size_t bytes = 0;
    int used = 0;

    if (columns <= 0)
        return;
    for (int next; text[bytes]; used += next) {
        size_t length = measure_character(text + bytes, &next);

        if (used + next > columns - cut)
            break;
        bytes += length;
    }
    printf("%.*s%s%*s", (int)bytes, text, cut ? "~" : "", pad ? columns - used - cut : 0, "");
}

const char *age_text(uint64_t ns, char text[AGE_TEXT_MAX])
{
    uint64_t seconds = ns / SECOND;

    if (seconds < 2 * MINUTE_SECONDS)
        snprintf(text, AGE_TEXT_MAX, "%" PRIu64 " s", seconds);
    else if (seconds < 2 * HOUR_SECONDS)
        snprintf(text, AGE_TEXT_MAX, "%" PRIu64 " min", seconds / MINUTE_SECONDS);
    else if (seconds < 2 * DAY_SECONDS)
        snprintf(text, AGE_TEXT_MAX, "%" PRIu64 " h", seconds / HOUR_SECONDS);
    else
        snprintf(text, AGE_TEXT_MAX, "%" PRIu64 " days", seconds / DAY_SECONDS);
    return text;
}

/* Any text gives either a valid configuration, or a one-line error that names its source. */
#include "fuzz.h"

#include "collectors/table.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = strndup((const char *)data, size);
    struct gca_choice choice;

    HOLDS(text);
    if (gca_choose_collector("c", text, &choice) < 0) {
        HOLDS(gca_error()[0] == 'c' && !strpbrk(gca_error(), "\n\033"));
    } else {
        HOLDS(gca_choice_is_valid(&choice));
    }
    free(text);
    return 0;
}

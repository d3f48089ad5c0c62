/* The flags and the argument parsing that gcadvisorctl's commands share. */
#pragma once

#include "core/options.h"

/* Flags that may come before or after the command's name. */
struct common_flags {
    const char *socket;
    bool json;
};

extern struct common_flags common_flags;

/* clang-format off */
#define SOCKET_FLAG {"socket", "PATH", .text = &common_flags.socket}
#define JSON_FLAG {"json", .set = &common_flags.json}
/* clang-format on */

/* Parses a command's flags and returns the index of its first operand. Exits with a message if the
 * number of operands is out of range. */
int parse_command(const char *usage, const struct flag *flags, int argc, char **argv,
                  int min_operands, int max_operands);

/* Exits with a message unless `text` is a whole number from 1 to `highest`. */
uint64_t parse_count(const char *name, const char *text, uint64_t highest);

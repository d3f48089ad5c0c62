/* gcadvisorctl's commands. Each gets the arguments from its own name on, and returns a status. */
#pragma once

#include "core/options.h"

#define PROGRAM "gcadvisorctl"

/* As systemctl uses them; EXIT_FAILURE and EXIT_USAGE cover the rest. */
#define EXIT_NO_DAEMON 3
#define EXIT_NO_HEAP 4

int command_status(int argc, char **argv);
int command_top(int argc, char **argv);
int command_log(int argc, char **argv);
int command_plot(int argc, char **argv);
int command_metrics(int argc, char **argv);
int command_order(int argc, char **argv);
int command_memory(int argc, char **argv);
int command_run(int argc, char **argv);
int command_tune(int argc, char **argv);

/* Flags that may come before or after the command's name. */
struct common_flags {
    const char *socket;
    bool json;
};

extern struct common_flags common;

#define SOCKET_FLAG                                                                                \
    {                                                                                              \
        "socket", "PATH", .text = &common.socket                                                   \
    }
#define JSON_FLAG                                                                                  \
    {                                                                                              \
        "json", .set = &common.json                                                                \
    }

/* Parses flags, and exits unless there are from `least` to `most` operands. Returns the first. */
int parse_command(const char *usage, const struct flag *flags, int argc, char **argv, int least,
                  int most);

/* Exits with a message unless `text` is a whole number from 1 to `highest`. */
uint64_t parse_count(const char *name, const char *text, uint64_t highest);

/* Prints to standard error, as text whatever it quotes. */
void complain(const char *format, ...) PRINTF_LIKE(1, 2);

/* Exits if an allocation failed. */
void *must(void *allocated);

/* A test program that does what standard input tells it, and answers each line with a number. */
#pragma once

#include "system/base.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct command {
    const char *name;
    long (*run)(long argument);
};

static inline void run_command(const struct command *commands, char *line)
{
    char *argument = line + strcspn(line, " \n");

    if (*argument)
        *argument++ = '\0';
    while (commands->name && strcmp(commands->name, line) != 0)
        commands++;
    if (!commands->name) {
        fprintf(stderr, "unknown command '%s'\n", line);
        exit(2);
    }
    printf("%ld\n", commands->run(strtol(argument, NULL, 10)));
    fflush(stdout);
}

/* Runs the arguments as commands; with none, the lines of standard input. */
static inline void run_commands(const struct command *commands, int argc, char **argv,
                                void (*wait_for_input)(void))
{
    char line[128];

    setvbuf(stdin, NULL, _IONBF, 0);
    for (int i = 1; i < argc; i++)
        run_command(commands, argv[i]);
    while (argc == 1 && (wait_for_input(), fgets(line, sizeof(line), stdin)))
        run_command(commands, line);
}

static inline void require(bool condition, const char *what)
{
    if (!condition) {
        fprintf(stderr, "failed: %s\n", what);
        exit(3);
    }
}

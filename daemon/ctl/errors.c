/* Prints gcadvisorctl's error messages. */
#include "ctl/errors.h"

#include <stdarg.h>
#include <stdlib.h>

void report_error(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    options_report(PROGRAM, format, arguments);
    va_end(arguments);
}

void exit_out_of_memory(void)
{
    report_error("out of memory");
    exit(EXIT_FAILURE);
}

void *check_allocation(void *allocated)
{
    if (!allocated)
        exit_out_of_memory();
    return allocated;
}

/* The name of the daemon's socket, the text of a choice of collector, and copying between releases
 * of a structure. */
#include "protocol/messages.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

void gca_choice_format(const char *collector, const char *reason, char text[GCA_CHOICE_TEXT_MAX])
{
    snprintf(text, GCA_CHOICE_TEXT_MAX, "start on %s: %s", collector, reason);
}

const char *gca_socket_path(void)
{
    const char *path = secure_getenv("GCADVISOR_SOCKET");

    return path && *path ? path : GCA_DEFAULT_SOCKET;
}

void gca_copy_sized(void *to, size_t to_size, const void *from, size_t from_size)
{
    size_t common = from_size < to_size ? from_size : to_size;

    memcpy(to, from, common);
    memset((char *)to + common, 0, to_size - common);
}

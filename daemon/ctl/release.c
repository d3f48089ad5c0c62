/* Sends the release request to one heap. */
#include "ctl/release.h"

#include "ctl/heap_request.h"
#include "protocol/messages.h"

int command_release(int argc, char **argv)
{
    return heap_request_run(GCA_MESSAGE_RELEASE, argc, argv);
}

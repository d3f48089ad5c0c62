/* Sends the collect request to one heap. */
#include "ctl/collect.h"

#include "ctl/heap_request.h"
#include "protocol/messages.h"

int command_collect(int argc, char **argv)
{
    return heap_request_run(GCA_MESSAGE_COLLECT, argc, argv);
}

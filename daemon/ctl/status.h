/* gcadvisorctl status: shows the memory limits and the heaps. */
#pragma once

int command_status(int argc, char **argv);

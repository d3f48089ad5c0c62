/* gcadvisorctl memory: shows the memory limits over a process. */
#pragma once

int command_memory(int argc, char **argv);

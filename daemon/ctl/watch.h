/* gcadvisorctl watch: prints a line whenever the target for a process changes. */
#pragma once

int command_watch(int argc, char **argv);

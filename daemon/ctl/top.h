/* gcadvisorctl top: shows the heaps live. */
#pragma once

int command_top(int argc, char **argv);

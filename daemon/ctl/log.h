/* gcadvisorctl log: lists the heaps' decisions. */
#pragma once

int command_log(int argc, char **argv);

/* gcadvisorctl run: runs a program under advice. */
#pragma once

int command_run(int argc, char **argv);

/* gcadvisorctl tune: picks a collector from a trace. */
#pragma once

int command_tune(int argc, char **argv);

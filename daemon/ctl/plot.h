/* gcadvisorctl plot: draws one heap's decisions. */
#pragma once

int command_plot(int argc, char **argv);

/* gcadvisorctl collectors: lists the collectors. */
#pragma once

int command_collectors(int argc, char **argv);

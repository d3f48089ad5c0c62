/* gcadvisorctl collect: has one heap collect. */
#pragma once

int command_collect(int argc, char **argv);

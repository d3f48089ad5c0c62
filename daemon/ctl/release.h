/* gcadvisorctl release: has one heap collect and give its free memory back. */
#pragma once

int command_release(int argc, char **argv);

/* What wakes the daemon between readings: cgroup events, PSI triggers and the BPF probes. */
#pragma once

#include "model/daemon.h"

/* A sensor that cannot work says why in its state, and the daemon polls instead. */
int sensors_start(struct daemon *daemon);
void sensors_stop(struct daemon *daemon);

void sensors_watch(struct domain *domain);
void sensors_unwatch(struct domain *domain);

/* For a domain that turns out to be limited. Tries only once. */
void sensors_set_trigger(struct domain *domain);

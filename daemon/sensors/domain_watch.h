/*
 * Has the kernel report changes in a domain between two readings: inotify on a cgroup's files, and
 * a PSI trigger. An event only marks the domain as due and raises the tree's alarm. The pass that
 * follows reads the figures.
 */
#pragma once

#include "core/control.h"
#include "core/loop.h"
#include "model/domain.h"

struct domain_watcher {
    struct loop *loop;
    struct domain_tree *tree;
    struct watch inotify;
    void *by_inotify_id; /* a tsearch tree of the domains' watches */
    size_t trigger_count;

    /* Each is "active", or says why not. The daemon then relies on its periodic readings. */
    char inotify_state[CONTROL_TEXT_MAX];
    char psi_state[CONTROL_TEXT_MAX];
};

void domain_watcher_start(struct domain_watcher *watcher, struct loop *loop,
                          struct domain_tree *tree);
void domain_watcher_stop(struct domain_watcher *watcher);

/* Sets `domain->watch`. Fails only with -ENOMEM. */
int domain_watch_start(struct domain_watcher *watcher, struct domain *domain);
void domain_watch_stop(struct domain *domain);

/* Adds a PSI trigger, for a domain that turns out to have a limit. Tries once for each domain. */
void domain_watch_add_trigger(struct domain *domain);

/* Whether inotify will report a change of the domain's limit. */
bool domain_watch_sees_limit(const struct domain *domain);

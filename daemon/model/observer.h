/* The callbacks by which the model tells the sensors what there is to measure. */
#pragma once

struct domain;
struct process;

/* The model calls `added` once an object is in place, and `removed` just before it frees one. */
struct model_observer {
    void *context;
    int (*domain_added)(void *context, struct domain *domain); /* -errno cancels the addition */
    void (*domain_removed)(void *context, struct domain *domain);
    void (*process_added)(void *context, struct process *process);
    void (*process_removed)(void *context, struct process *process);
};

"""The collectors behind heap.h, and the workloads for them."""
COLLECTORS = ["default", "semispace", "appel", "fixed-nursery", "older-first", "older-first-mix",
              "beltway:25.25", "beltway:25.25.100"]
WORKLOADS = ["gcbench", "splay", "lru-cache", "rewriting", "simulation", "orders"]

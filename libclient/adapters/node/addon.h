/* What the preloaded library needs to know of the Node adapter. */
#pragma once

#define NODE_ADDON_FILE "gcadvisor-node.node"
#define NODE_SCRIPT_FILE "gcadvisor-node.cjs"

/* Call before Node's main. It adds the script and the heap's maxima to NODE_OPTIONS, unless Node
 * should run as stock. The addon takes them out again when the script loads it. */
void gca_node_prepare(const char *script_path);

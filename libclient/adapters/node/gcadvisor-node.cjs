// Puts this thread's heap under advice. Load it with `node --require`.
'use strict';

// Calls `adapt[NAME]` on the exports of each built-in module NAME, once the program has loaded it.
// Loading them here would add a tenth to Node's start-up time. Node appends to moduleLoadList after
// it has run a module, for `import` as well as for `require`, and an append consults the prototype.
function whenLoaded(adapt) {
  const list = process.moduleLoadList;
  const waiting = new Map(Object.keys(adapt).map((name) => [`NativeModule ${name}`, name]));
  const notice = (entry) => {
    const name = waiting.get(entry);
    if (!waiting.delete(entry)) return;
    try {
      adapt[name](require(name));
    } catch {
      // The module stays as it is.
    }
  };
  const { defineProperty } = Reflect;
  Object.setPrototypeOf(list, new Proxy(Object.create(Array.prototype), {
    set(_, key, value, receiver) {
      const done = defineProperty(receiver, key, {
        __proto__: null, value, writable: true, enumerable: true, configurable: true,
      });
      notice(value);
      return done;
    },
  }));
  [...waiting.keys()].filter((entry) => list.includes(entry)).forEach(notice);
}

// Programs size their caches by the heap's maximum. They see the default one, so that they keep no
// more data than they would without advice.
function showDefaultLimit(v8, shownLimit) {
  const measure = v8.getHeapStatistics;
  v8.getHeapStatistics = function getHeapStatistics() {
    const statistics = measure();
    const hidden = statistics.heap_size_limit - (shownLimit() || statistics.heap_size_limit);
    statistics.heap_size_limit -= hidden;
    statistics.total_available_size = Math.max(statistics.total_available_size - hidden, 0);
    return statistics;
  };
}

const addon = { exports: {} };
try {
  process.dlopen(addon, `${__dirname}/gcadvisor-node.node`);
} catch {
  // Addons are forbidden or ours is missing, so Node runs as stock.
}
if (typeof addon.exports === 'function') {
  whenLoaded({ v8: (v8) => showDefaultLimit(v8, addon.exports) });
}
delete require.cache[__filename];

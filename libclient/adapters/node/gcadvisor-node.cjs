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

// A worker inherits this script, unless it has its own `env` or `execArgv`. Then it gets the script
// through one of those, and forgetOptions removes that again.
// The dot in the path tells this option from one that the user wrote.
const REQUIRE = `--require=${__dirname}/./gcadvisor-node.cjs`;
const QUOTED_REQUIRE = `"${REQUIRE.replace(/["\\]/g, '\\$&')}"`;

function withScript(options) {
  const { env, execArgv } = options;
  if (Array.isArray(execArgv)) {
    // The permission model would refuse the script.
    if (execArgv.some((option) => /permission|policy/.test(option))) return options;
    return { __proto__: options, execArgv: [REQUIRE, ...execArgv] };
  }
  // Node checks a worker's NODE_OPTIONS more strictly once they differ from its parent's.
  if (typeof env !== 'object' || env === null || 'NODE_OPTIONS' in env) return options;
  return { __proto__: options, env: { ...env, NODE_OPTIONS: QUOTED_REQUIRE } };
}

function adviseWorkers(threads) {
  threads.Worker = new Proxy(threads.Worker, {
    construct(Worker, [file, options], newTarget) {
      return Reflect.construct(Worker, [file, options ? withScript(options) : options], newTarget);
    },
  });
  Object.defineProperty(threads.Worker.prototype, 'constructor', { value: threads.Worker });
}

function forgetOptions() {
  if (process.execArgv[0] === REQUIRE) process.execArgv.shift();
  if (process.env.NODE_OPTIONS === QUOTED_REQUIRE) delete process.env.NODE_OPTIONS;
}

forgetOptions();
const addon = { exports: {} };
try {
  process.dlopen(addon, `${__dirname}/gcadvisor-node.node`);
} catch {
  // Addons are forbidden or ours is missing, so Node runs as stock.
}
if (typeof addon.exports === 'function') {
  whenLoaded({ v8: (v8) => showDefaultLimit(v8, addon.exports), worker_threads: adviseWorkers });
}
delete require.cache[__filename];

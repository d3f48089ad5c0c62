// Puts this thread's heap under advice. Load it with `node --require`.
'use strict';

const addon = {};

// Calls `adapt[NAME]` on the exports of each built-in module NAME, once the program has loaded it.
// Loading them here would add a tenth to Node's start-up time. Node appends to moduleLoadList after
// it has run a module, for `import` as well as for `require`, and an append consults the prototype.
function whenLoaded(adapt) {
  const list = process.moduleLoadList;
  // The program may hook `require` later, and must not see these calls.
  const load = module.constructor._load;
  const waiting = new Map(Object.keys(adapt).map((name) => [`NativeModule ${name}`, name]));
  const notice = (entry) => {
    const name = waiting.get(entry);
    if (!waiting.delete(entry)) return;
    try {
      adapt[name](load(`node:${name}`));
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
function showDefaultLimit(v8) {
  const measure = v8.getHeapStatistics;
  v8.getHeapStatistics = function getHeapStatistics() {
    const statistics = measure();
    const shown = addon.shownSizeLimit() || statistics.heap_size_limit;
    const hidden = statistics.heap_size_limit - shown;
    statistics.heap_size_limit -= hidden;
    statistics.total_available_size = Math.max(statistics.total_available_size - hidden, 0);
    return statistics;
  };
}

// These flags change how V8 sizes a running heap, and ours would override them. The semi-spaces'
// growth factor must stay ours, because it alone keeps them below the maximum that we raised.
const SIZING_FLAGS = /heap.growing|marking.(soft|hard).trigger|gc.global|for.size/;

function yieldToFlags(v8) {
  const set = v8.setFlagsFromString;
  v8.setFlagsFromString = function setFlagsFromString(flags) {
    if (typeof flags === 'string' && SIZING_FLAGS.test(flags)) addon.stopSizing();
    return set(flags);
  };
}

// A worker inherits this script, unless it has its own `env` or `execArgv`. Then it gets the script
// through one of those, and forgetOptions removes that again.
// The dot in the path tells this option from one that the user wrote.
const REQUIRE = `--require=${__dirname}/./gcadvisor-node.cjs`;
const QUOTED_REQUIRE = `"${REQUIRE.replace(/["\\]/g, '\\$&')}"`;

function withScript(options) {
  const { env, execArgv } = options;
  if (!addon.canPreload()) {
    // The script would end the worker, so it must not inherit it either.
    return env || execArgv ? options : { __proto__: options, env: process.env };
  }
  if (Array.isArray(execArgv)) {
    // The permission model would refuse the script.
    if (/permission|policy/.test([...execArgv, (env ?? process.env).NODE_OPTIONS])) return options;
    return { __proto__: options, execArgv: [REQUIRE, ...execArgv] };
  }
  // Node checks a worker's NODE_OPTIONS more strictly once they differ from its parent's.
  if (typeof env !== 'object' || env === null || 'NODE_OPTIONS' in env) return options;
  return { __proto__: options, env: { ...env, NODE_OPTIONS: QUOTED_REQUIRE } };
}

function adviseWorkers(threads) {
  threads.Worker = new Proxy(threads.Worker, {
    construct(Worker, [file, options = {}], newTarget) {
      const adapted = options && typeof options === 'object' ? withScript(options) : options;
      return Reflect.construct(Worker, [file, adapted], newTarget);
    },
  });
  Object.defineProperty(threads.Worker.prototype, 'constructor', { value: threads.Worker });
}

function forgetOptions() {
  if (process.execArgv[0] === REQUIRE) process.execArgv.shift();
  if (process.env.NODE_OPTIONS === QUOTED_REQUIRE) delete process.env.NODE_OPTIONS;
}

forgetOptions();
try {
  process.dlopen({ exports: addon }, `${__dirname}/gcadvisor-node.node`);
} catch {
  // Addons are forbidden or ours is missing, so Node runs as stock.
}
if (addon.stopSizing) {
  whenLoaded({
    v8(v8) {
      showDefaultLimit(v8);
      yieldToFlags(v8);
    },
    worker_threads: adviseWorkers,
  });
}
delete require.cache[__filename];

// The Node driver. tests/harness/runtimes/__init__.py lists the lines that it answers.
'use strict';

const MIB = 1 << 20;
// A cell has a header of three words and two fields.
const CELL_BYTES = 40;
// Live data comes in chains of this many cells, 32 to a MiB.
const CHAINS_PER_MIB = 32;
const CHAIN_CELLS = Math.floor(MIB / CHAINS_PER_MIB / CELL_BYTES);

class Cell {
  constructor(value, next) {
    this.value = value;
    this.next = next;
  }
}

function chain(seed) {
  let head = null;
  for (let i = 0; i < CHAIN_CELLS; i++) head = new Cell((seed + i) & 0xffff, head);
  return head;
}

const live = [];
const buffers = [];
let replaced = 0;

const commands = {
  keep(mib) {
    live.length = Math.min(live.length, mib * CHAINS_PER_MIB);
    while (live.length < mib * CHAINS_PER_MIB) live.push(chain(live.length));
    return mib;
  },
  churn(mib) {
    let sum = 0;
    for (let i = 0; i < mib * CHAINS_PER_MIB; i++) {
      const head = chain(i);
      for (let cell = head; cell; cell = cell.next) sum = (sum + cell.value) % 1000003;
      if (live.length && i % CHAINS_PER_MIB === 0) live[replaced++ % live.length] = head;
    }
    return sum;
  },
  native(mib) {
    buffers.length = Math.min(buffers.length, mib);
    while (buffers.length < mib) buffers.push(Buffer.alloc(MIB, 1));
    return mib;
  },
};

require('readline').createInterface({ input: process.stdin }).on('line', (line) => {
  const [name, amount] = line.split(' ');
  console.log(String(commands[name](Number(amount))));
});

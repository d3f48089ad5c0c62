// A server's heap: a cache of about 150 MiB, and requests that overlap, render a page and now and
// then replace an entry.
'use strict';

const ENTRIES = 115000;
const ITEMS = 12;
const REQUESTS = 330000;
const IN_FLIGHT = 400;
const REQUESTS_PER_WRITE = 8;

let state = 1;
function random(bound) {
  state = (Math.imul(state, 1103515245) + 12345) & 0x7fffffff;
  return (state >> 8) % bound;
}

function makeSession(id) {
  const items = [];
  for (let i = 0; i < ITEMS; i++) {
    items.push({ name: `item-${random(100000)}`, count: random(9) + 1, price: random(5000), offer: null });
  }
  return { id, user: `user-${id}`, items };
}

const cache = new Map();
for (let id = 0; id < ENTRIES; id++) cache.set(id, makeSession(id));

let checksum = 0;
let started = 0;

async function serve(number) {
  const id = random(ENTRIES);
  if (number % REQUESTS_PER_WRITE === 0) cache.set(id, makeSession(id));
  const rows = cache.get(id).items.map((item) => ({ cells: [item.name, item.count], total: item.count * item.price }));
  await null;
  const page = rows.map((row) => ({ tag: 'tr', children: row.cells.map((text) => ({ tag: 'td', text })), row }));
  await null;
  for (const line of page) checksum = (checksum + line.row.total + line.children.length) % 1000003;
}

async function connection() {
  while (started < REQUESTS) await serve(started++);
}

Promise.all(Array.from({ length: IN_FLIGHT }, connection)).then(() => console.log(checksum));

-- A cache of about 60 MB whose entries keep being replaced, partly from a coroutine.
-- By itself Lua lets its heap double before it collects.
local cache, sum = {}, 0

local function work(from, to)
  for i = from, to do
    local entry = { i, i + 1, i + 2, "key" .. i % 1000 }
    cache[i * 7919 % 400000 + 1] = entry
    sum = sum + #entry[4]
  end
end

work(1, 1500000)
coroutine.wrap(work)(1500001, 3000000)
print(#cache, sum)

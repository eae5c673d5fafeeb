-- Counts a write for each path pattern in ARGV, and gives all the counts.

local counts = KEYS[1]
local max_patterns = 256

for _, pattern in ipairs(ARGV) do
    local has_room = redis.call('HLEN', counts) < max_patterns or redis.call('HEXISTS', counts, pattern) == 1
    redis.call('HINCRBY', counts, has_room and pattern or '*', 1)
end
-- Counts that start again must not pass for the ones from before.
redis.call('HSETNX', counts, 'epoch', redis.call('TIME')[1])
-- Nor must counts that go back, as after a restart from a snapshot or a failover. Both change the run ID.
-- The call is protected, since an ACL may forbid it.
local info = redis.pcall('INFO', 'server')
local run_id = type(info) == 'string' and string.match(info, 'run_id:(%x+)')
if run_id then
    local run = string.format('%.0f', tonumber(string.sub(run_id, 1, 7), 16))
    if redis.call('HGET', counts, 'run') ~= run then redis.call('HSET', counts, 'run', run) end
end
redis.call('EXPIRE', counts, 60 * 86400)
return redis.call('HGETALL', counts)

-- Counts a write for each path pattern in ARGV, and gives all the counts.

local counts = KEYS[1]
local max_patterns = 256

for _, pattern in ipairs(ARGV) do
    local has_room = redis.call('HLEN', counts) < max_patterns or redis.call('HEXISTS', counts, pattern) == 1
    redis.call('HINCRBY', counts, has_room and pattern or '*', 1)
end
-- Counts that start again must not pass for the ones from before.
redis.call('HSETNX', counts, 'epoch', redis.call('TIME')[1])
redis.call('EXPIRE', counts, 60 * 86400)
return redis.call('HGETALL', counts)

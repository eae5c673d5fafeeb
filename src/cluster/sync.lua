-- Keeps the token pair or back-off with the higher stamp, and returns the stored one if that is it.
-- So a replica that wakes with an old token cannot overwrite a newer one.

local key = KEYS[1]
local stamp = ARGV[1]
local sealed = ARGV[2]
local ttl_ms = ARGV[3]

local stored = redis.call('HMGET', key, 'stamp', 'sealed')
local stored_stamp = tonumber(stored[1]) or 0
local stored_sealed = stored[2]

if stored_stamp > tonumber(stamp) then return stored_sealed end
if tonumber(stamp) > stored_stamp then
    redis.call('HSET', key, 'stamp', stamp, 'sealed', sealed)
    redis.call('PEXPIRE', key, ttl_ms)
end
return false

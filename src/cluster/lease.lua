-- Takes, extends or releases a lease. One that ran out cannot be extended, even if it is free
-- again, since another replica may have held it in between.

local lease_key = KEYS[1]
local action = ARGV[1]
local holder = ARGV[2]
local ttl_ms = ARGV[3]

if action == 'take' then return redis.call('SET', lease_key, holder, 'NX', 'PX', ttl_ms) and 1 or 0 end
if redis.call('GET', lease_key) ~= holder then return 0 end
if action == 'extend' then return redis.call('PEXPIRE', lease_key, ttl_ms) end
return redis.call('DEL', lease_key)

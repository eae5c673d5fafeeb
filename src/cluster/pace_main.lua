-- Follows pace.lua, and runs it on Redis's clock, since the replicas' own may differ.

local time = redis.call('TIME')
return run(time[1] * SECOND + time[2])

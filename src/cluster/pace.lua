-- The heartbeat and the taking of a slot, in microseconds. The rule is that of `budget::Pace`.
-- `Request` and `Reply` in protocol.rs describe the fields. What follows this file calls `run`.

local pace_key = KEYS[1]
local replicas_key = KEYS[2]
local line_key = KEYS[3]

local REPLICA_TIMEOUT = 10 * SECOND
local MAX_STAGGER = 25000
local KEY_TTL_SECONDS = 900

local function load_pace(now)
    local fields = { 'epoch', 'last', 'next', 'debt', 'pause' }
    local stored = redis.call('HMGET', pace_key, unpack(fields))
    local pace = {}
    for index, field in ipairs(fields) do
        pace[field] = tonumber(stored[index])
        if not pace[field] then
            -- Lost or new. A slot may have just been used, so the next is a gap away.
            return {
                epoch = now,
                next = now + request.gap,
                debt = now + request.known_debt,
                pause = now + request.known_pause,
            }
        end
    end
    if now < pace.last then
        -- The clock was set back, and all waits move with it.
        pace.next = pace.next - pace.last + now
        pace.debt = pace.debt - pace.last + now
        pace.pause = pace.pause - pace.last + now
    end
    return pace
end

-- Takes in what happened where Redis could not see it.
local function merge(pace, now, lost)
    if lost or standing.unshared_debt then
        -- One that stays alone pays its own debt, which should ease the others but not stop them.
        local debt = standing.alone and math.min(request.known_debt, request.credit) or request.known_debt
        pace.debt = math.max(pace.debt, now + debt)
    end
    local pause = lost and math.max(request.known_pause, request.new_pause) or request.new_pause
    if pause > 0 then pace.pause = math.max(pace.pause, now + pause) end
    if standing.new_next > 0 then pace.next = math.max(pace.next, now + standing.new_next) end
end

local function save_pace(pace, now)
    redis.call('HSET', pace_key,
        'epoch', pace.epoch, 'last', now, 'next', pace.next, 'debt', pace.debt, 'pause', pace.pause)
end

-- Marks this replica as alive, and gives the names of all that are.
local function heartbeat(now)
    redis.call('ZADD', replicas_key, now, request.replica)
    redis.call('ZREMRANGEBYSCORE', replicas_key, '-inf', now - REPLICA_TIMEOUT)
    redis.call('ZREMRANGEBYSCORE', replicas_key, now + SECOND, '+inf')
    return redis.call('ZRANGE', replicas_key, 0, -1)
end

-- Replicas of an older release are in `replicas` alone.
local function all_names(live, others)
    local names = {}
    for name in pairs(others) do table.insert(names, name) end
    for _, name in ipairs(live) do
        if not others[name] then table.insert(names, name) end
    end
    return names
end

local function leave()
    redis.call('HDEL', members_key, request.replica)
    redis.call('ZREM', replicas_key, request.replica)
    redis.call('ZREM', line_key, request.replica)
end

local function rank_among(replicas)
    local rank = 0
    for _, name in ipairs(replicas) do
        if name < request.replica then rank = rank + 1 end
    end
    return rank
end

-- Gives the number of replicas ahead of this one.
local function join_line(now)
    if request.want == 'urgent' then
        redis.call('ZADD', line_key, 0, request.replica)
    else
        redis.call('ZADD', line_key, 'NX', now, request.replica)
    end
    return redis.call('ZRANK', line_key, request.replica)
end

local function others_in_line()
    local count = redis.call('ZCARD', line_key)
    if redis.call('ZSCORE', line_key, request.replica) then return count - 1 end
    return count
end

-- Takes a slot and gives 0, or gives the wait. The first in line may take it when it is due, and
-- each next one a little later, so a replica that died in line costs a moment and not a slot.
local function take(pace, now, gap, cost)
    local place = join_line(now)
    local due = math.max(pace.next, pace.pause, pace.debt - request.credit)
    local wait = due + place * math.min(request.gap / 2, MAX_STAGGER) - now
    if wait > 0 then return math.ceil(wait) end

    pace.next = now + gap
    pace.debt = math.max(pace.debt, now) + cost
    redis.call('ZREMRANGEBYRANK', line_key, 0, place)
    return 0
end

local function run(now)
    local pace = load_pace(now)
    local last = pace.last or now
    -- Emptied, or back from an old snapshot.
    local lost = standing.epoch > 0 and (standing.epoch ~= pace.epoch or last < standing.heard)
    local was_away = standing.alone and now - last > request.settling
    merge(pace, now, lost)

    local others = other_members(now, lost or was_away)
    local replicas = all_names(heartbeat(now), others)
    local unheld, unused = room_beside(others, now)
    -- After an outage, a new budget may not have heard from those who hold shares yet.
    local may_grow = not standing.alone or now - pace.epoch >= request.settling
    local count = 0
    if standing.leaving then
        leave()
    else
        count = grant(#replicas, unheld, may_grow)
        record_grant(count, now)
    end

    local trickle = 1 / math.max(#replicas, request.trickle_count)
    local usable = math.max(unused, trickle)
    local wait = 0
    if request.want ~= 'nothing' then
        -- With no room left, these slots come on top, and so have no burst.
        local gap = unused < trickle - ROUNDING and math.max(request.gap, request.cost) or request.gap
        wait = take(pace, now, math.ceil(gap / usable), math.ceil(request.cost / usable))
    end
    save_pace(pace, now)
    for _, key in ipairs(KEYS) do redis.call('EXPIRE', key, KEY_TTL_SECONDS) end

    -- Not JSON, because cjson prints 14 digits and a time has 16.
    local reply = {
        'time', now,
        'epoch', pace.epoch,
        'wait', wait,
        'next', math.max(pace.next - now, 0),
        'debt', math.max(pace.debt - now, 0),
        'pause', math.max(pace.pause - now, 0),
        'count', count,
        'usable_ppm', math.floor(usable * 1e6 + 0.5),
        'rank', rank_among(replicas),
        'others_busy', others_in_line(),
    }
    for _, name in ipairs(replicas) do
        table.insert(reply, 'member:' .. name)
        table.insert(reply, 0)
    end
    return reply
end

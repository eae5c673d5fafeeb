-- Who holds which share of the rate. pace.lua follows this file.
--
-- A member with a count of n may use 1/n of the rate without asking, and 0 is no share. A share
-- grows only into room that the others have confirmed they gave up, so however stale a replica's
-- knowledge is, the shares add up to at most 1.

local members_key = KEYS[4]
local request = cjson.decode(ARGV[1])
local standing = request.standing

local SECOND = 1000000
local ROUNDING = 1e-9

local function load_members()
    local stored = redis.call('HGETALL', members_key)
    local members = {}
    for index = 1, #stored, 2 do
        local seen, count, alone = string.match(stored[index + 1], '^(%d+) (%d+) ([01])')
        if seen then
            members[stored[index]] = { seen = tonumber(seen), count = tonumber(count), alone = alone == '1' }
        end
    end
    return members
end

local function save_member(name, member)
    local value = string.format('%.0f %d %d', member.seen, member.count, member.alone and 1 or 0)
    redis.call('HSET', members_key, name, value)
end

-- Gives the other members. With `restore`, those that this replica remembers are taken to be
-- alive, since it was Redis that failed and not they.
local function other_members(now, restore)
    local members = load_members()
    members[request.replica] = nil
    for name, member in pairs(members) do
        if now - member.seen > request.reserved_for then
            members[name] = nil
            redis.call('HDEL', members_key, name)
        elseif member.seen > now then
            -- The clock was set back.
            member.seen = now
            save_member(name, member)
        end
    end
    for _, name in ipairs(restore and standing.members or {}) do
        if name ~= request.replica and not members[name] then
            members[name] = { seen = now, count = #standing.members, alone = true }
            save_member(name, members[name])
        end
    end
    return members
end

-- Gives the part of the rate that no other member holds, and the part that none may be using alone.
local function room_beside(others, now)
    local unheld = 1
    local unused = 1
    for _, member in pairs(others) do
        local share = member.count > 0 and 1 / member.count or 0
        unheld = unheld - share
        if member.alone or now - member.seen >= request.absent_after then unused = unused - share end
    end
    return unheld, unused
end

-- Gives this replica's count: an even share, or as near to one as there is room for.
local function grant(replicas, unheld, may_grow)
    local held = standing.count
    if held > 0 and held <= replicas then return replicas end
    if not may_grow or unheld < 1 / math.max(replicas, request.trickle_count) - ROUNDING then return held end
    local count = math.max(replicas, math.ceil(1 / unheld - ROUNDING))
    return held > 0 and math.min(count, held) or count
end

-- The reply may be lost, so the larger of the old and the new share stays on record.
local function record_grant(count, now)
    local held = standing.count > 0 and math.min(standing.count, count) or count
    save_member(request.replica, { seen = now, count = held, alone = standing.alone })
end


//! What Redis does atomically. Keys and fields are a released format: see docs/architecture.md.

use std::sync::LazyLock;

use redis::Script;

/// The heartbeat and the taking of a slot, on Redis's clock, in microseconds. The rule is that of
/// `budget::Pace`.
///
/// Replicas that want a slot line up. The first in line may take it when it is due, and each
/// next one a little later, so a replica that died in line costs a moment and not a slot.
pub(super) static PACE: LazyLock<Script> = LazyLock::new(|| {
    Script::new(
        r"
        local pace, replicas, line = KEYS[1], KEYS[2], KEYS[3]
        local me, want = ARGV[1], ARGV[2]
        local gap, cost, credit = tonumber(ARGV[3]), tonumber(ARGV[4]), tonumber(ARGV[5])
        local new_pause, known_pause, known_debt = tonumber(ARGV[6]), tonumber(ARGV[7]), tonumber(ARGV[8])
        local time = redis.call('TIME')
        local now = time[1] * 1000000 + time[2]

        local state = redis.call('HMGET', pace, 'epoch', 'last', 'next', 'debt', 'pause')
        local epoch, last = tonumber(state[1]), tonumber(state[2])
        local next_at, debt, pause = tonumber(state[3]), tonumber(state[4]), tonumber(state[5])
        if not (epoch and last and next_at and debt and pause) then
            -- Lost or new. A slot may have just been used, so the next is a gap away.
            epoch, next_at, debt, pause = now, now + gap, now + known_debt, now + known_pause
        elseif now < last then
            -- The clock was set back, and all waits move with it.
            next_at, debt, pause = next_at - last + now, debt - last + now, pause - last + now
        end
        if new_pause > 0 then pause = math.max(pause, now + new_pause) end

        redis.call('ZADD', replicas, now, me)
        redis.call('ZREMRANGEBYSCORE', replicas, '-inf', now - 10000000)
        redis.call('ZREMRANGEBYSCORE', replicas, now + 1000000, '+inf')
        local names, rank = redis.call('ZRANGE', replicas, 0, -1), 0
        for _, name in ipairs(names) do
            if name < me then rank = rank + 1 end
        end

        local wait = 0
        if want ~= 'nothing' then
            if want == 'urgent' then redis.call('ZADD', line, 0, me) else redis.call('ZADD', line, 'NX', now, me) end
            local place = redis.call('ZRANK', line, me)
            wait = math.max(next_at, pause, debt - credit) + place * math.min(gap / 2, 25000) - now
            if wait <= 0 then
                next_at, debt = now + gap, math.max(debt, now) + cost
                redis.call('ZREMRANGEBYRANK', line, 0, place)
            end
        end
        local others = redis.call('ZCARD', line) - (redis.call('ZSCORE', line, me) and 1 or 0)

        redis.call('HSET', pace, 'epoch', epoch, 'last', now, 'next', next_at, 'debt', debt, 'pause', pause)
        for _, key in ipairs(KEYS) do redis.call('EXPIRE', key, 900) end
        local function left(at) return math.max(at - now, 0) end
        return {now, epoch, math.max(math.ceil(wait), 0), left(next_at), left(debt), left(pause), #names, rank, others}
        ",
    )
});

/// Keeps the chain with the higher stamp, and returns the stored one if that is it. So a replica
/// that wakes with an old token cannot overwrite a newer one.
pub(super) static SYNC: LazyLock<Script> = LazyLock::new(|| {
    Script::new(
        r"
        local stored = redis.call('HMGET', KEYS[1], 'stamp', 'sealed')
        local theirs, mine = tonumber(stored[1]) or 0, tonumber(ARGV[1])
        if theirs > mine then return stored[2] end
        if mine > theirs then
            redis.call('HSET', KEYS[1], 'stamp', ARGV[1], 'sealed', ARGV[2])
            redis.call('PEXPIRE', KEYS[1], ARGV[3])
        end
        return false
        ",
    )
});

/// Takes, extends or releases a lease. One that ran out cannot be extended, even if it is free
/// again, since another replica may have held it in between.
pub(super) static LEASE: LazyLock<Script> = LazyLock::new(|| {
    Script::new(
        r"
        local action, me, ms = ARGV[1], ARGV[2], ARGV[3]
        if action == 'take' then return redis.call('SET', KEYS[1], me, 'NX', 'PX', ms) and 1 or 0 end
        if redis.call('GET', KEYS[1]) ~= me then return 0 end
        if action == 'extend' then return redis.call('PEXPIRE', KEYS[1], ms) end
        return redis.call('DEL', KEYS[1])
        ",
    )
});

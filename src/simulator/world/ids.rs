//! IDs. Each encodes its kind and its number, so none is stored.

use super::foreign::{self, NUMBER_LIMIT};

pub(crate) const ACCOUNT: u64 = 0xacc0_0000;
pub(crate) const MAP: u64 = 0x3a90_0000;
pub(crate) const SEASON: u64 = 0x5ea5_0000;
/// A season's record adds the ID of its campaign to this, up to [`LAST_SCOPE`].
pub(crate) const RECORD: u64 = 0x4e00_0000;
const LAST_SCOPE: u64 = 0xff_ffff;
pub(crate) const SKIN: u64 = 0x5c10_0000;
pub(crate) const ZONE: u64 = 0x20e0_0000;
/// For IDs that no simulated route looks up.
pub(crate) const OTHER: u64 = 0x0b15_0000;
/// No ID holds a larger number, so sums and products of them cannot overflow.
pub(crate) const LAST_NUMBER: u64 = (1 << 48) - 1;
pub(crate) const LONGEST_UID: usize = 27;

/// A kind of ID that is no UUID: a prefix, and then the number in so many digits.
#[derive(Clone, Copy)]
pub(crate) struct IdFormat {
    pub(crate) kind: u64,
    /// What the real ones start with.
    prefix: &'static str,
    /// What the simulator's have after that.
    marker: &'static str,
    digits: usize,
}

#[rustfmt::skip]
impl IdFormat {
    pub(crate) const MAP_UID: Self = Self { kind: 1, prefix: "", marker: "DemoMap_", digits: 19 };
    pub(crate) const LIVE_CUP: Self = Self { kind: 2, prefix: "LID-COMP-", marker: "s", digits: 14 };
    pub(crate) const LIVE_MATCH: Self = Self { kind: 3, prefix: "LID-MTCH-", marker: "s", digits: 14 };
    pub(crate) const CLUB_SEASON: Self = Self { kind: SEASON, prefix: "NLS-", marker: "Simulated", digits: 26 };
}

impl IdFormat {
    pub(crate) fn write(self, n: u64) -> String {
        foreign::original(self.kind, n).unwrap_or_else(|| {
            format!(
                "{}{}{n:0digits$}",
                self.prefix,
                self.marker,
                digits = self.digits
            )
        })
    }

    /// Whether the real game could have made it.
    pub(crate) fn fits(self, id: &str) -> bool {
        id.strip_prefix(self.prefix).is_some_and(|rest| {
            (1..=self.marker.len() + self.digits).contains(&rest.len())
                && rest.bytes().all(|c| c.is_ascii_alphanumeric() || c == b'_')
        })
    }

    /// The number in one of the simulator's own.
    pub(crate) fn read(self, id: &str) -> Option<u64> {
        let digits = id.strip_prefix(self.prefix)?.strip_prefix(self.marker)?;
        let n = digits.parse().ok()?;
        (digits.len() == self.digits && n <= LAST_NUMBER).then_some(n)
    }
}

/// The n-th player. The account that logs in is number 0.
#[must_use]
pub fn account_id(n: u64) -> String {
    uuid(ACCOUNT, n)
}

/// The n-th map's ID.
#[must_use]
pub fn map_id(n: u64) -> String {
    uuid(MAP, n)
}

/// The n-th map's UID.
#[must_use]
pub fn map_uid(n: u64) -> String {
    IdFormat::MAP_UID.write(n)
}

/// The ID of the player's personal best on the map.
#[must_use]
pub fn record_id(map: u64, player: u64) -> String {
    let scope = 0;
    RecordId { scope, map, player }.write()
}

/// A well-formed UUID that names no player, map or record.
#[must_use]
pub fn unknown_account_id(n: u64) -> String {
    uuid(0, n)
}

/// A well-formed UID that names no map.
#[must_use]
pub fn unknown_map_uid(n: u64) -> String {
    format!("Unknown_{n:019}")
}

pub(crate) fn uuid(kind: u64, n: u64) -> String {
    foreign::original(kind, n)
        .unwrap_or_else(|| format!("{kind:08x}-0000-4000-8000-{:012x}", n & LAST_NUMBER))
}

pub(crate) fn is_uuid(id: &str) -> bool {
    id.split('-').map(str::len).eq([8, 4, 4, 4, 12])
        && id.chars().all(|c| c == '-' || c.is_ascii_hexdigit())
}

pub(crate) fn is_uid(uid: &str) -> bool {
    IdFormat::MAP_UID.fits(uid)
}

/// The kind and number in one of the simulator's own UUIDs.
pub(crate) fn parse(id: &str) -> Option<(u64, u64)> {
    let (kind, number) = id.split_once("-0000-4000-8000-")?;
    if kind.len() != 8 || number.len() != 12 {
        return None;
    }
    let kind = u64::from_str_radix(kind, 16).ok()?;
    Some((kind, u64::from_str_radix(number, 16).ok()?))
}

/// What a record's ID holds.
#[derive(Clone, Copy)]
pub(crate) struct RecordId {
    /// The campaign's ID, or 0 for a personal best.
    pub(crate) scope: u64,
    pub(crate) map: u64,
    pub(crate) player: u64,
}

impl RecordId {
    /// The map takes the 40 bits that are zero in the other UUIDs.
    pub(crate) fn write(self) -> String {
        let kind = RECORD + self.scope.min(LAST_SCOPE);
        let map = format!("{:010x}", self.map % NUMBER_LIMIT);
        let (high, middle, low) = (&map[..4], &map[4..7], &map[7..]);
        format!("{kind:08x}-{high}-4{middle}-8{low}-{:012x}", self.player)
    }

    pub(crate) fn read(id: &str) -> Option<Self> {
        let hex = |digits: &str| u64::from_str_radix(digits, 16).ok();
        let parts: Vec<&str> = id.split('-').collect();
        let [kind, high, middle, low, player] = parts[..] else {
            return None;
        };
        let map = [high, middle.strip_prefix('4')?, low.strip_prefix('8')?].concat();
        Some(Self {
            scope: hex(kind)?
                .checked_sub(RECORD)
                .filter(|&scope| scope <= LAST_SCOPE)?,
            map: hex(&map)?,
            player: hex(player)?,
        })
    }
}

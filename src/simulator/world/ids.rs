//! IDs. Each holds its kind and its number, so nothing need be stored.

pub(crate) const ACCOUNT: u64 = 0xacc0_0000;
pub(crate) const MAP: u64 = 0x3a90_0000;
pub(crate) const SEASON: u64 = 0x5ea5_0000;
/// A season's record adds the ID of its campaign to this.
pub(crate) const RECORD: u64 = 0x4e00_0000;
pub(crate) const ZONE: u64 = 0x20e0_0000;
/// For what no simulated route looks up.
pub(crate) const OTHER: u64 = 0x0b15_0000;
/// Every map's and player's number is below this.
pub(crate) const SPAN: u64 = 1_000_000;
pub(crate) const LONGEST_UID: usize = 27;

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
    format!("DemoMap_{n:019}")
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
    format!("{kind:08x}-0000-4000-8000-{:012x}", n % (1 << 48))
}

pub(crate) fn is_uuid(id: &str) -> bool {
    id.split('-').map(str::len).eq([8, 4, 4, 4, 12])
        && id.chars().all(|c| c == '-' || c.is_ascii_hexdigit())
}

pub(crate) fn is_uid(uid: &str) -> bool {
    (1..=LONGEST_UID).contains(&uid.len())
        && uid.bytes().all(|c| c.is_ascii_alphanumeric() || c == b'_')
}

/// The kind and number in one of our UUIDs.
pub(crate) fn parse(id: &str) -> Option<(u64, u64)> {
    let (kind, number) = id.split_once("-0000-4000-8000-")?;
    if kind.len() != 8 || number.len() != 12 {
        return None;
    }
    let kind = u64::from_str_radix(kind, 16).ok()?;
    Some((kind, u64::from_str_radix(number, 16).ok()?))
}

/// The number in one of our IDs, and some number for any other.
pub(crate) fn number(id: &str) -> u64 {
    let ours = id
        .strip_prefix("DemoMap_")
        .and_then(|n| n.parse().ok())
        .or_else(|| u64::from_str_radix(id.get(24..)?, 16).ok());
    ours.unwrap_or_else(|| id.bytes().map(u64::from).sum()) % SPAN
}

//! IDs that the world did not make, such as those of the real game.
//!
//! Each gets a number from its hash, which is the same in every run. The ID is remembered,
//! so that a map that was asked for by its UID has that UID when it is asked for by its ID.

use std::collections::BTreeMap;

use parking_lot::Mutex;

/// Every map's and player's number is below this.
pub(crate) const NUMBER_LIMIT: u64 = 1 << 40;
/// Their numbers start here, far above the world's own.
pub(crate) const FIRST: u64 = 1 << 36;
const MOST_REMEMBERED: usize = 100_000;

/// The IDs by kind and number. The hash is the same everywhere, so all simulators share this.
static ORIGINALS: Mutex<BTreeMap<(u64, u64), String>> = Mutex::new(BTreeMap::new());

pub(crate) fn number(kind: u64, id: &str) -> u64 {
    let n = FIRST + fnv1a(id) % (NUMBER_LIMIT - FIRST);
    let mut originals = ORIGINALS.lock();
    if originals.len() < MOST_REMEMBERED {
        originals.entry((kind, n)).or_insert_with(|| id.to_owned());
    }
    n
}

pub(crate) fn original(kind: u64, n: u64) -> Option<String> {
    if n < FIRST {
        return None;
    }
    ORIGINALS.lock().get(&(kind, n)).cloned()
}

/// The standard library's hash may change from one release to the next.
fn fnv1a(text: &str) -> u64 {
    text.bytes().fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3)
    })
}

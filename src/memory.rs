//! One byte budget for all that waiting callers and slow readers hold.
//!
//! A large request is let in only if there is room for it. An answer is never refused: if it
//! overdraws the budget, the callers who have stopped reading theirs are disconnected. Small
//! requests and answers are not counted, since the limit on connections bounds them.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::Body as _;
use parking_lot::Mutex;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use crate::budget::Caller;
use crate::wire::Body;

const TOTAL: usize = 128 << 20;
const SMALL: usize = 8 << 10;
/// A reader that takes nothing for this long has stopped.
const STALL: Duration = Duration::from_secs(2);
/// Progress shows only when a frame is taken, so frames are kept this small.
const PIECE: usize = 32 << 10;

#[derive(Clone, Default)]
pub(crate) struct Memory(Arc<Mutex<Usage>>);

#[derive(Default)]
struct Usage {
    requests: usize,
    by_caller: HashMap<Caller, usize>,
    answers: usize,
    /// The reader that has taken nothing for longest comes first.
    readers: BTreeMap<Progress, Reader>,
    counter: u64,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Progress {
    at: Instant,
    reader: u64,
}

struct Reader {
    bytes: usize,
    disconnect: CancellationToken,
}

/// What is reserved, which decides how much one caller may hold, so that none shuts the others out.
#[derive(Clone, Copy)]
pub(crate) enum Part {
    /// A request's target and headers.
    Head,
    /// Any number of a named client's requests may wait for one that they share.
    NamedClientHead,
    Body,
}

/// A request's share. Dropping it gives the bytes back.
pub(crate) struct Reservation {
    memory: Memory,
    caller: Caller,
    bytes: usize,
}

/// An answer's share, which lasts until its last bytes have been written.
struct Charge {
    memory: Memory,
    progress: Mutex<Progress>,
}

struct ChargedBytes {
    bytes: Bytes,
    _charge: Arc<Charge>,
}

#[derive(Debug)]
pub(crate) struct NoRoom;

impl Memory {
    pub(crate) fn reserve(
        &self,
        caller: &Caller,
        part: Part,
        bytes: usize,
    ) -> Result<Option<Reservation>, NoRoom> {
        if bytes <= SMALL {
            return Ok(None);
        }
        let most = match part {
            Part::Head => TOTAL / 8 * 7,
            Part::NamedClientHead => TOTAL / 32,
            Part::Body => TOTAL / 4,
        };
        let mut usage = self.0.lock();
        let held = usage.by_caller.get(caller).copied().unwrap_or(0);
        if held + bytes > most || usage.requests + bytes > TOTAL {
            return Err(NoRoom);
        }
        usage.by_caller.insert(Arc::clone(caller), held + bytes);
        usage.requests += bytes;
        usage.shed(Instant::now());
        Ok(Some(Reservation {
            memory: self.clone(),
            caller: Arc::clone(caller),
            bytes,
        }))
    }

    /// Counts `body` until it has been sent. `disconnect` is cancelled if its reader has to go.
    pub(crate) fn charge(&self, body: Body, disconnect: &CancellationToken) -> Body {
        let bytes = body.weight();
        if bytes <= SMALL {
            return body;
        }
        let now = Instant::now();
        let mut usage = self.0.lock();
        usage.counter += 1;
        let progress = Progress {
            at: now,
            reader: usage.counter,
        };
        usage.readers.insert(
            progress,
            Reader {
                bytes,
                disconnect: disconnect.clone(),
            },
        );
        usage.answers += bytes;
        usage.shed(now);
        drop(usage);

        let charge = Arc::new(Charge {
            memory: self.clone(),
            progress: Mutex::new(progress),
        });
        let len = body.size_hint().exact();
        let charged = body.in_pieces(PIECE).map_frame(move |frame| {
            charge.note_progress();
            frame.map_data(|bytes| {
                Bytes::from_owner(ChargedBytes {
                    bytes,
                    _charge: Arc::clone(&charge),
                })
            })
        });
        Body::stream(charged).with_len(len)
    }
}

impl Usage {
    fn shed(&mut self, now: Instant) {
        while self.requests + self.answers > TOTAL {
            let Some(stalled) = self
                .readers
                .first_entry()
                .filter(|entry| now - entry.key().at >= STALL)
            else {
                return;
            };
            let reader = stalled.remove();
            self.answers -= reader.bytes;
            reader.disconnect.cancel();
        }
    }
}

impl Reservation {
    /// Gives back all but `bytes`.
    pub(crate) fn shrink_to(&mut self, bytes: usize) {
        let freed = self.bytes.saturating_sub(bytes);
        self.bytes -= freed;
        let mut usage = self.memory.0.lock();
        usage.requests -= freed;
        match usage.by_caller.get_mut(&self.caller) {
            Some(held) if *held > freed => *held -= freed,
            _ => drop(usage.by_caller.remove(&self.caller)),
        }
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}

impl Charge {
    fn note_progress(&self) {
        let mut usage = self.memory.0.lock();
        let mut progress = self.progress.lock();
        if let Some(reader) = usage.readers.remove(&progress) {
            progress.at = Instant::now();
            usage.readers.insert(*progress, reader);
        }
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        let mut usage = self.memory.0.lock();
        if let Some(reader) = usage.readers.remove(self.progress.get_mut()) {
            usage.answers -= reader.bytes;
        }
    }
}

impl AsRef<[u8]> for ChargedBytes {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn only_readers_who_have_stopped_are_disconnected_and_only_to_make_room() {
        let memory = Memory::default();
        let third = Bytes::from(vec![0; TOTAL / 3]);
        let readers: [CancellationToken; 5] = Default::default();
        let charge = |reader| memory.charge(third.clone().into(), reader);
        let cancelled = || readers.each_ref().map(CancellationToken::is_cancelled);

        let mut bodies: Vec<Body> = readers[..4].iter().map(charge).collect();
        assert_eq!(cancelled(), [false; 5], "nobody has had time to read");
        tokio::time::sleep(STALL).await;
        let frame = bodies[0].frame().await;
        bodies.push(charge(&readers[4]));
        assert_eq!(cancelled(), [false, true, true, false, false]);

        drop(bodies);
        assert_eq!(
            memory.0.lock().answers,
            third.len(),
            "its bytes are still on their way"
        );
        drop(frame);
        assert_eq!(memory.0.lock().answers, 0);
    }

    #[tokio::test(start_paused = true)]
    async fn a_slow_reader_of_one_large_answer_has_not_stopped() {
        let memory = Memory::default();
        let all = Bytes::from(vec![0; TOTAL]);
        let slow = CancellationToken::new();
        let mut body = memory.charge(all.clone().into(), &slow);
        let mut being_written = Vec::new();
        for _ in 0..3 {
            being_written.extend(body.frame().await);
            tokio::time::sleep(STALL / 2).await;
        }
        let _other = memory.charge(all.into(), &CancellationToken::new());
        assert_eq!((being_written.len(), slow.is_cancelled()), (3, false));
    }

    #[test]
    fn one_caller_cannot_take_all_the_room() {
        let memory = Memory::default();
        let reserve = |name: &str, part| memory.reserve(&name.into(), part, 1 << 20).ok();
        let bodies: Vec<_> = std::iter::from_fn(|| reserve("bulk", Part::Body)).collect();
        let heads: Vec<_> = std::iter::from_fn(|| reserve("bulk", Part::Head)).collect();
        assert_eq!((bodies.len(), heads.len()), (32, 80));
        assert!(reserve("bot", Part::Body).is_some());
        drop((bodies, heads));
        assert!(memory.0.lock().by_caller.is_empty());
    }
}

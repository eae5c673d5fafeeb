//! The callers who wait for one request. Each holds a receiver, and hangs up by dropping it.

use std::task::{Context, Poll};

use tokio::sync::oneshot;

pub(super) struct Waiter<D, T> {
    /// What this caller wants.
    pub(super) demand: D,
    pub(super) reply: oneshot::Sender<T>,
}

pub(super) struct Waiters<D, T>(Vec<Waiter<D, T>>);

impl<D, T> Default for Waiters<D, T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<D, T> From<Vec<Waiter<D, T>>> for Waiters<D, T> {
    fn from(waiters: Vec<Waiter<D, T>>) -> Self {
        Self(waiters)
    }
}

impl<D, T> Waiters<D, T> {
    pub(super) fn add(&mut self, demand: D) -> oneshot::Receiver<T> {
        // Sweeping before the list grows keeps it in proportion to those who still wait.
        if self.0.len() == self.0.capacity() {
            self.sweep();
        }
        let (reply, receiver) = oneshot::channel();
        self.0.push(Waiter { demand, reply });
        receiver
    }

    /// Ready once all have hung up. It is enough to watch the last.
    pub(super) fn poll_abandoned(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        while let Some(last) = self.0.last_mut() {
            std::task::ready!(last.reply.poll_closed(cx));
            self.0.pop();
        }
        Poll::Ready(())
    }

    /// What those who still wait want, in the order that they came.
    pub(super) fn demands(&mut self) -> impl Iterator<Item = &D> {
        self.sweep();
        self.0.iter().map(|waiter| &waiter.demand)
    }

    /// Those who still wait, in the order that they came.
    pub(super) fn take(&mut self) -> Vec<Waiter<D, T>> {
        self.sweep();
        std::mem::take(&mut self.0)
    }

    fn sweep(&mut self) {
        self.0.retain(|waiter| !waiter.reply.is_closed());
    }
}

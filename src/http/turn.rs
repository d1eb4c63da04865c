//! Under load, a thread does better to parse many messages and then write them all than to alternate. Its code stays
//! in the cache, and the other side is woken once. That saves about 8 % of a small request's CPU.

use std::future::poll_fn;
use std::task::Poll;

/// Lets the tasks that are ready now run first. Unlike tokio's `yield_now`, it does not wait for a look at the sockets.
pub fn after_others() -> impl Future<Output = ()> {
    let mut has_waited = false;
    poll_fn(move |cx| {
        if std::mem::replace(&mut has_waited, true) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
}

//! Work on a request's body that would be felt by the thread's other requests.

use tokio::sync::Semaphore;
use tokio::task::JoinError;

/// Up to this size, the work is quicker than handing it to another thread.
const INLINE: usize = 128 * 1024;
/// Strangers can cause this work, and it takes memory beyond the body's own.
static TURNS: Semaphore = Semaphore::const_new(2);

pub async fn run<T: Send + 'static>(size: usize, work: impl FnOnce() -> T + Send + 'static) -> Result<T, JoinError> {
    if size <= INLINE {
        return Ok(work());
    }
    let turn = TURNS.acquire().await;
    // The turn goes along, as the work outlasts a request that is given up.
    tokio::task::spawn_blocking(move || (work(), drop(turn)).0).await
}

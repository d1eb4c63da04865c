//! The HTTP/1.1 client for forwarding. Our own calls use hyper's, and a property test holds this one against it.
//!
//! hyper's client keeps its buffers while a long poll waits, and cannot be set aside as its server can. Here a buffer
//! exists only while it holds bytes. `docs/performance.md` has what the difference costs.

mod exchange;
mod framing;
mod head;
mod sender;

pub use self::exchange::{Outgoing, into_response, is_reusable};
pub use self::head::ForWebProxy;
pub use self::sender::SendError;

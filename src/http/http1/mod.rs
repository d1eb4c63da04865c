//! HTTP/1.1 on `httparse`, for connections that spend their life waiting.
//!
//! hyper keeps a read and a write buffer per connection, on both sides of a long poll. Here a buffer exists only while
//! it holds bytes. Every message is parsed and written anew, so the framing that leaves is always our own.

pub mod client;
pub mod framing;
pub mod head;
pub mod server;

//! The connections that we open: addresses, TLS, and the client for our own calls.

mod base_url;
mod calls;
pub mod dial;
pub mod http1;
pub mod pool;
pub mod private;
mod stream;
pub mod tls;
mod verifier;
pub mod web_proxy;
pub mod well_known;

use std::time::Duration;

pub use self::base_url::{BaseUrl, web_url};
pub use self::calls::{Call, Client, Reply, expect_success, parse, send_with_token};

/// Options for every socket. Accepted ones inherit them from their listener, at no cost per connection.
pub fn tune(socket: &socket2::Socket) -> std::io::Result<()> {
    socket.set_tcp_nodelay(true)?;
    socket.set_tcp_keepalive(&socket2::TcpKeepalive::new().with_time(Duration::from_secs(300)))?;
    // Ends a connection whose other side has vanished or takes no data.
    #[cfg(target_os = "linux")]
    socket.set_tcp_user_timeout(Some(Duration::from_secs(300)))?;
    Ok(())
}

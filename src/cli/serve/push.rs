//! Notifications on their way to a push gateway.

use crate::config::serve::ServeFlags;
use crate::http::client::dial::Dialer;

pub fn present_certificate(_: &ServeFlags, _: &mut Dialer) -> anyhow::Result<()> {
    Ok(())
}
